// The table of nodes. It follows the search.
"use strict";

class NodeTable {
  static ROWS = 200; // shown at first, and added by each "Show more"

  constructor(view) {
    this.view = view;
    this.rows = NodeTable.ROWS;
    view.part("more").onclick = () => {
      this.rows += NodeTable.ROWS;
      this.render();
    };
  }

  columns() {
    const { number, nodeName } = Parts;
    const { view } = this;
    const numbers = (column, value) => ({ ...column, value, cell: (node) => number(value(node), column.decimals) });
    const text = (key, title, value) => ({ key, title, value, cell: (node) => value(node) || "–" });
    const clients = { key: "clients", title: "Clients", meaning: "devices that use the node", decimals: 0 };
    return [
      { ...text("id", "Node", (node) => node.name), cell: (node) => view.chooser("node", node.id, ...nodeName(node)) },
      text("role", "Role", Facts.role),
      ...view.data.metrics.map((metric) => numbers(metric, (node) => node.values[metric.key])),
      ...(view.network.all.some((node) => node.clients) ? [numbers(clients, (node) => node.clients)] : []),
      text("region", "Region of", (node) => node.region?.head.name ?? ""),
    ];
  }

  render() {
    const { element, number, counted, sortHeadings, cellStyle } = Parts;
    const { view } = this;
    const columns = this.columns();
    const by = (key) => columns.find((column) => column.key === key);
    if (!by(this.order?.key)) this.order = { key: view.metric, sign: -1 };
    const headings = sortHeadings(columns, this.order, "sort", (order) => {
      this.order = order;
      view.render();
    });
    const { value, meaning: numeric } = by(this.order.key);
    const { compare } = new Intl.Collator("en", { numeric: true });
    const difference = numeric ? (a, b) => (a ?? -1) - (b ?? -1) : compare;
    const nodes = view.matches().sort((a, b) => this.order.sign * difference(value(a), value(b)));
    const rows = nodes.slice(0, this.rows).map((node) => {
      const cells = columns.map((column) => element("td", cellStyle(column), column.cell(node)));
      const className = node.fault ? "fault" : node.dangerous ? "dangerous" : node.offline ? "offline" : "";
      return element("tr", { className }, ...cells);
    });
    view.part("headings").replaceChildren(...headings);
    view.part("rows").replaceChildren(...rows);
    view.part("more").hidden = rows.length === nodes.length;
    view.part("more").textContent = `Show more (${rows.length} of ${counted(nodes.length, "node")})`;
    view.part("found").textContent = view.query ? `${number(nodes.length, 0)} found` : "";
  }
}
