// The table of links. It follows the search and the chosen node, and starts with the dearest.
"use strict";

class LinkTable {
  static ROWS = 200;
  static DOUBT = 1e6; // what a doubt adds to a cost

  constructor(view) {
    this.view = view;
    this.rows = LinkTable.ROWS;
    this.order = { key: "cost_out", sign: -1 };
    view.part("more-links").onclick = () => {
      this.rows += LinkTable.ROWS;
      this.render();
    };
  }

  columns() {
    const { number, nodeName } = Parts;
    const { view } = this;
    const end = (key, title) => ({
      key,
      title,
      cell: (link) => {
        const button = view.chooser("node", link[key], ...nodeName(view.nodes.get(link[key])));
        button.name = `link ${JSON.stringify([link.source, link.target, key])}`;
        return button;
      },
    });
    const scaled = (key, title, meaning, scale, decimals, unit) => ({
      key,
      title,
      meaning,
      cell: (link) => (typeof link[key] !== "number" ? "–" : number(link[key] * scale, decimals) + unit),
    });
    const cost = (way, title, meaning) => ({
      key: `cost_${way}`,
      title,
      meaning,
      cell: ({ [`cost_${way}`]: value, [`doubted_${way}`]: doubted }) =>
        doubted ? `doubted, ${number(value - LinkTable.DOUBT, 2)}` : number(value, 2),
    });
    const type = (link) => (link.type ?? "–") + (link.on_probation ? ", on probation" : "");
    const known = ({ key }) => view.data.link_details?.some((link) => (link[key] ?? null) !== null);
    const optional = [
      { key: "type", title: "Type", cell: type },
      scaled("load", "Load", "the traffic between all pairs that it carries", 1, 1, ""),
      scaled("gateway_load", "To gateways", "the traffic to the gateways that it carries", 1, 1, ""),
      scaled("uplink_cut", "Cuts off", "nodes that lose every gateway if it fails", 1, 0, ""),
      scaled("quality_out", "Quality there", "the share of hellos that arrive", 100, 0, "%"),
      scaled("quality_in", "Quality back", "the same, the other way", 100, 0, "%"),
      scaled("round_trip", "Round trip", "there and back", 1000, 1, " ms"),
    ];
    return [
      end("source", "From"),
      end("target", "To"),
      ...optional.filter(known),
      cost("out", "Cost there", "the cost in force"),
      cost("in", "Cost back", "the same, the other way"),
    ];
  }

  render() {
    const { element, counted, sortHeadings, cellStyle } = Parts;
    const { view } = this;
    const all = view.data.link_details ?? [];
    view.part("links").hidden = !all.length;
    const chosen = view.nodes.get(view.focus?.node);
    const wanted = new Set((chosen ? [chosen] : view.matches()).map(({ id }) => id));
    const columns = this.columns();
    const { key, sign } = this.order;
    const { compare } = new Intl.Collator("en", { numeric: true });
    const numeric = columns.find((column) => column.key === key)?.meaning;
    const value = (link) => (key === "source" || key === "target" ? view.nodes.get(link[key]).name : link[key]);
    const difference = numeric ? (a, b) => (a ?? -1) - (b ?? -1) : (a, b) => compare(a ?? "", b ?? "");
    const links = all.filter(({ source, target }) => wanted.has(source) || wanted.has(target));
    links.sort((a, b) => sign * difference(value(a), value(b)));
    const rows = links.slice(0, this.rows).map((link) => {
      const cells = columns.map((column) => element("td", cellStyle(column), column.cell(link)));
      return element("tr", { className: link.doubted_out || link.doubted_in ? "fault" : "" }, ...cells);
    });
    const headings = sortHeadings(columns, this.order, "sort links", (order) => {
      this.order = order;
      view.render();
    });
    view.part("link-headings").replaceChildren(...headings);
    view.part("link-rows").replaceChildren(...rows);
    view.part("links-of").textContent = chosen ? `of ${chosen.name}` : "choose a node to see only its links";
    view.part("more-links").hidden = rows.length === links.length;
    view.part("more-links").textContent = `Show more (${rows.length} of ${counted(links.length, "link")})`;
  }
}
