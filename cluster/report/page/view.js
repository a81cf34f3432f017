// The page. `update(data)` may be called any number of times: positions, camera, metric, search,
// order and selection carry over. Where the data comes from is the caller's business.
"use strict";

class ReportView {
  static FORMAT = 1;
  static ROWS = 200; // shown at first, and added by each "Show more"

  constructor(root) {
    this.part = (name) => root.querySelector(`#${name}`);
    this.positions = new Map();
    this.focus = null; // {finding: key}, {node: id} or {region: id}
    this.rows = ReportView.ROWS;
    this.linkTable = new LinkTable(this);
    this.map = new NetworkMap(this.part("map"), {
      onPick: (node) => this.setFocus(node && { node: node.id }),
      onHover: (node) => this.showTip(node),
    });
    this.part("metric").onchange = ({ target }) => {
      this.metric = target.value;
      this.order = { key: target.value, sign: -1 };
      this.render();
    };
    this.part("regions").onchange = () => this.renderMap();
    this.part("search").oninput = () => this.setFocus(null);
    this.part("search").onkeydown = ({ key }) => {
      if (key === "Enter" && this.matches().length) this.map.fit(this.matches());
    };
    this.part("zoom-in").onclick = () => this.map.zoom(1.5);
    this.part("zoom-out").onclick = () => this.map.zoom(1 / 1.5);
    this.part("fit").onclick = () => this.map.fit();
    this.part("more").onclick = () => {
      this.rows += ReportView.ROWS;
      this.renderTable();
    };
    root.addEventListener("keydown", ({ key }) => key === "Escape" && this.setFocus(null));
  }

  update(data) {
    if (data.format !== ReportView.FORMAT) {
      throw new Error(`this page reads format ${ReportView.FORMAT}, not ${data.format}`);
    }
    const ids = data.nodes.map(({ id }) => id);
    const { positions, afresh } = Layout.place(ids, data.links, this.positions);
    Object.assign(this, { data, positions, nodes: new Map() });
    const uses = new Map();
    for (const { label } of data.nodes) uses.set(label, (uses.get(label) ?? 0) + 1);
    for (const { id, label, values, fault } of data.nodes) {
      const name = !label ? id : uses.get(label) > 1 ? `${label} (${id})` : label;
      const node = { id, label, values, name, fault, role: values.role };
      this.nodes.set(id, { ...node, ...positions.get(id), neighbours: new Set() });
    }
    // A failed link keeps its part in the layout, and joins nothing.
    const failed = new Set(data.failed_links?.map((ends) => JSON.stringify(ends)));
    this.links = this.resolve(data.links.filter(([a, b]) => !failed.has(JSON.stringify([a, b]))));
    this.failedLinks = this.resolve(data.failed_links ?? []);
    for (const [a, b] of this.links) {
      a.neighbours.add(b);
      b.neighbours.add(a);
    }
    this.findRegions();
    const offered = (key) => data.metrics.some((metric) => metric.key === key);
    if (!offered(this.metric)) this.metric = data.metric;
    this.order ??= { key: this.metric, sign: -1 };
    this.renderSummary();
    this.render();
    if (afresh) this.map.fit();
  }

  resolve(links) {
    return links.map((ends) => ends.map((id) => this.nodes.get(id))).filter(([a, b]) => a && b);
  }

  // A region is the nodes that share a critical node. Regions that touch get different colours.
  findRegions() {
    const regions = new Map();
    for (const node of this.nodes.values()) {
      const head = this.nodes.get(node.values.critical_node);
      if (!head || !node.neighbours.size) continue;
      if (!regions.has(head)) regions.set(head, { head, members: [], touches: new Set() });
      node.region = regions.get(head);
      node.region.members.push(node);
    }
    for (const [a, b] of this.links) {
      a.region?.touches.add(b.region);
      b.region?.touches.add(a.region);
    }
    this.regions = [...regions.values()].sort((a, b) => b.members.length - a.members.length);
    const before = this.colours ?? new Map();
    this.regions.forEach((region, i) => {
      const used = new Set([...region.touches].map((other) => other?.colour));
      const palette = NetworkMap.REGIONS.map((_, k, all) => all[(i + k) % all.length]);
      const choices = [before.get(region.head.id), ...palette];
      region.colour = choices.find((colour) => colour && !used.has(colour)) ?? palette[0];
    });
    this.colours = new Map(this.regions.map(({ head, colour }) => [head.id, colour]));
  }

  // Choosing what is already chosen lets go of it.
  setFocus(focus) {
    this.focus = JSON.stringify(focus) === JSON.stringify(this.focus) ? null : focus;
    this.render();
  }

  get query() {
    return this.part("search").value.trim().toLowerCase();
  }

  matches() {
    const { query } = this;
    const found = (text) => text.toLowerCase().includes(query);
    return [...this.nodes.values()].filter(({ id, label }) => found(id) || found(label));
  }

  marks() {
    const marks = (nodes, links = [], context = links.flat()) => ({
      nodes: new Set(nodes),
      links,
      context: new Set(context),
    });
    const finding = this.data.findings.find(({ key }) => key === this.focus?.finding);
    const node = this.nodes.get(this.focus?.node);
    const region = this.nodes.get(this.focus?.region)?.region;
    if (finding && finding.nodes.length + finding.links.length) {
      const nodes = finding.nodes.flatMap((id) => this.nodes.get(id) ?? []);
      return marks(nodes, this.resolve(finding.links));
    }
    if (node) return marks([node], [...node.neighbours].map((other) => [node, other]));
    if (region) return marks([region.head], [], region.members);
    return this.query ? marks(this.matches()) : null;
  }

  // Lists are made anew each time, so the keyboard's place in them is put back.
  render() {
    const held = document.activeElement?.name;
    this.renderMap();
    this.renderLists();
    this.renderTable();
    this.linkTable.render();
    if (held) document.getElementsByName(held)[0]?.focus({ preventScroll: true });
  }

  renderSummary() {
    const { element, errorChart } = Parts;
    const { title, summary, notices, failed, metrics, errors, generator, state, changes = [] } = this.data;
    document.title = `${title} – meshnode`;
    this.part("title").textContent = title;
    this.part("summary").textContent = summary;
    this.part("summary").className = failed ? "failed" : (state ?? "");
    this.part("since").hidden = this.part("faults").hidden = !state;
    this.part("changes").replaceChildren(...changes.map((text) => element("li", {}, text)));
    this.part("changes").parentElement.hidden = !changes.length;
    this.part("notices").replaceChildren(...notices.map((text) => element("li", {}, text)));
    this.part("generator").textContent = generator;
    const options = metrics.map((metric) => element("option", { value: metric.key }, metric.title));
    const menu = this.part("metric");
    const keys = (list) => [...list].map(({ value }) => value).join();
    if (keys(menu.options) !== keys(options)) menu.replaceChildren(...options); // it may be open
    if (menu.value !== this.metric) menu.value = this.metric;
    this.part("errors").hidden = !errors?.length;
    this.part("chart").replaceChildren(...(errors?.length ? [errorChart(errors)] : []));
  }

  renderMap() {
    const nodes = [...this.nodes.values()];
    const value = (node) => Math.max(node.values[this.metric] ?? 0, 0);
    const top = nodes.reduce((most, node) => Math.max(most, value(node)), 0);
    for (const node of nodes) {
      node.known = typeof node.values[this.metric] === "number";
      node.level = Math.sqrt(value(node) / (top || 1));
    }
    const regions = this.part("regions").checked;
    this.map.show({ nodes, links: this.links, failedLinks: this.failedLinks, marks: this.marks(), regions });
    const metric = this.data.metrics.find(({ key }) => key === this.metric);
    this.part("scale").replaceChildren(...Parts.legend(metric, top));
    const chosen = this.nodes.get(this.focus?.node);
    this.part("chosen").hidden = !chosen;
    if (chosen) this.part("chosen").replaceChildren(...Parts.nodeFacts(chosen, this.data.metrics));
  }

  showTip(node) {
    const tip = this.part("tip");
    tip.hidden = !node;
    this.map.canvas.style.cursor = node ? "pointer" : "";
    if (!node) return;
    tip.replaceChildren(...Parts.nodeFacts(node, this.data.metrics));
    const { clientWidth: width, clientHeight: height } = this.map.canvas;
    const left = node.px > width / 2 ? node.px - 20 - tip.offsetWidth : node.px + 20;
    tip.style.left = `${Math.max(0, left)}px`;
    tip.style.top = `${Math.max(0, Math.min(node.py, height - tip.offsetHeight))}px`;
  }

  // A button that focuses on something, and brings it into view.
  chooser(kind, key, ...content) {
    const onclick = () => {
      this.setFocus({ [kind]: key });
      const { marks } = this.map;
      if (this.focus && marks && kind !== "finding") this.map.fit([...marks.nodes, ...marks.context]);
      else this.map.fit();
      this.map.canvas.scrollIntoView({ block: "nearest" });
    };
    const button = Parts.element("button", { onclick, name: `${kind} ${key}` }, ...content);
    button.setAttribute("aria-pressed", this.focus?.[kind] === key);
    return button;
  }

  renderLists() {
    const { element, counted } = Parts;
    const findings = this.data.findings.map(({ key, question, answer, details }) => {
      const text = [element("strong", {}, question), element("span", {}, answer)];
      const lines = this.focus?.finding === key ? details : [];
      const list = element("ul", {}, ...lines.map((line) => element("li", {}, line)));
      return element("li", {}, this.chooser("finding", key, ...text), list);
    });
    this.part("findings").replaceChildren(...findings);
    this.part("findings").parentElement.hidden = !findings.length;

    const regions = this.regions.slice(0, ReportView.ROWS).map(({ head, members, colour }) => {
      const swatch = element("i", { className: "swatch" });
      swatch.style.background = colour;
      const name = element("bdi", {}, head.name);
      const size = element("small", {}, counted(members.length, "node"));
      return element("li", {}, this.chooser("region", head.id, swatch, name, size));
    });
    const critical = [...this.nodes.values()].filter(({ role }) => role === "critical");
    const alone = critical.filter(({ neighbours }) => !neighbours.size).length;
    const unlisted = this.regions.length - regions.length;
    this.part("critical").replaceChildren(...regions);
    this.part("unlisted").textContent = [
      unlisted ? `The table has ${counted(unlisted, "smaller region")} too.` : "",
      alone ? `Not marked: ${counted(alone, "node")} without links, each its own critical node.` : "",
    ].join(" ");
  }

  renderTable() {
    const { element, number, counted, nodeName, sortHeadings, cellStyle } = Parts;
    const text = (key, title) => ({ key, title, cell: (node) => node.values[key] ?? "–" });
    const columns = [
      { key: "id", title: "Node", cell: (node) => this.chooser("node", node.id, ...nodeName(node)) },
      ...this.data.metrics.map((metric) => ({
        ...metric,
        cell: (node) => number(node.values[metric.key], metric.decimals),
      })),
      { key: "role", title: "Role", cell: (node) => node.fault ?? node.role ?? "–" },
      text("critical_node", "Critical node"),
    ];
    const { key, sign } = this.order;
    const headings = sortHeadings(columns, this.order, "sort", (order) => {
      this.order = order;
      this.render();
    });

    const { compare } = new Intl.Collator("en", { numeric: true });
    const numeric = this.data.metrics.some((metric) => metric.key === key);
    const value = (node) => (key === "id" ? node.id : node.values[key]) ?? (numeric ? -1 : "");
    const difference = numeric ? (a, b) => a - b : compare;
    const nodes = this.matches().sort((a, b) => sign * difference(value(a), value(b)));
    const rows = nodes.slice(0, this.rows).map((node) => {
      const cells = columns.map((column) => element("td", cellStyle(column), column.cell(node)));
      const className = node.fault ? "fault" : node.role === "critical" ? "critical" : "";
      return element("tr", { className }, ...cells);
    });
    this.part("headings").replaceChildren(...headings);
    this.part("rows").replaceChildren(...rows);
    this.part("more").hidden = rows.length === nodes.length;
    this.part("more").textContent = `Show more (${rows.length} of ${counted(nodes.length, "node")})`;
    this.part("found").textContent = this.query ? `${number(nodes.length, 0)} found` : "";
  }
}
