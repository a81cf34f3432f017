// The page. `update(data)` may be called any number of times: positions, camera, metric, search,
// order, selection and what-if carry over. Where the data comes from is the caller's business.
"use strict";

class ReportView {
  static FORMAT = 1;

  constructor(root) {
    this.part = (name) => root.querySelector(`#${name}`);
    this.positions = new Map();
    this.focus = null; // {finding: key}, {node: id}, {link: key} or {region: id}
    this.nodeTable = new NodeTable(this);
    this.linkTable = new LinkTable(this);
    this.whatIf = new WhatIf(this);
    this.map = new NetworkMap(this.part("map"), {
      onPick: (thing) => this.pick(thing),
      onHover: (thing, x, y) => this.showTip(thing, x, y),
    });
    this.part("metric").onchange = ({ target }) => {
      this.metric = target.value;
      this.nodeTable.order = null;
      this.render();
    };
    this.part("layout").onchange = () => {
      this.renderMap();
      this.map.fit();
    };
    this.part("regions").onchange = () => this.renderMap();
    this.part("search").oninput = () => this.setFocus(null);
    this.part("search").onkeydown = ({ key }) => {
      if (key === "Enter" && this.matches().length) this.map.fit(this.matches());
    };
    this.part("zoom-in").onclick = () => this.map.zoom(1.5);
    this.part("zoom-out").onclick = () => this.map.zoom(1 / 1.5);
    this.part("fit").onclick = () => this.map.fit();
    this.part("far").onclick = () => this.map.fit(this.network.all);
    root.addEventListener("keydown", ({ key }) => key === "Escape" && this.whatIf.take(null));
  }

  update(data) {
    if (data.format !== ReportView.FORMAT) {
      throw new Error(`this page reads format ${ReportView.FORMAT}, not ${data.format}`);
    }
    const first = !this.data;
    const { positions, afresh } = Layout.place(data.nodes.map(({ id }) => id), data.links, this.positions);
    const network = new Network(data, this.network);
    const geography = new Geography(network.all, [...network.links.values()]);
    Object.assign(this, { data, positions, network, geography, nodes: network.nodes });
    const located = geography.located.length;
    this.part("layout").hidden = !located;
    if (first || !located) this.part("layout").value = 2 * located > network.all.length ? "geography" : "hops";
    if (first) this.part("regions").checked = !network.hasGateways && this.part("layout").value === "hops";
    if (!data.metrics.some(({ key }) => key === this.metric)) this.metric = data.metric;
    this.renderSummary();
    this.render();
    if (afresh) this.map.fit();
  }

  pick(thing) {
    const { whatIf } = this;
    if (thing && whatIf.tool) whatIf.pick(thing);
    else if (thing?.node) this.setFocus({ node: thing.node.id });
    else this.setFocus(thing && { link: thing.link.key });
  }

  // Choosing what is already chosen lets go of it.
  setFocus(focus) {
    this.focus = JSON.stringify(focus) === JSON.stringify(this.focus) ? null : focus;
    this.render();
  }

  get chosen() {
    return { node: this.nodes.get(this.focus?.node), link: this.network.links.get(this.focus?.link) };
  }

  get query() {
    return this.part("search").value.trim().toLowerCase();
  }

  matches() {
    const { query } = this;
    const found = (text) => text.toLowerCase().includes(query);
    return this.network.all.filter(({ id, label }) => found(id) || found(label));
  }

  trialNodes() {
    const { failed, lost, gained, cut, added } = this.trial;
    return [...failed, ...lost, ...gained, ...cut.flat(), ...added.flat()];
  }

  marks() {
    const marks = (nodes, links = [], context = links.flat()) => ({
      nodes: new Set(nodes),
      links,
      context: new Set([...context, ...this.trialNodes()]),
    });
    const { network, chosen: { node, link } } = this;
    const finding = this.data.findings.find(({ key }) => key === this.focus?.finding);
    const region = this.nodes.get(this.focus?.region)?.region;
    const from = this.nodes.get(this.whatIf.from);
    if (finding && finding.nodes.length + finding.links.length) {
      return marks(finding.nodes.flatMap((id) => this.nodes.get(id) ?? []), network.resolve(finding.links));
    }
    if (node) return marks([node], [...network.links.values()].filter((ends) => ends.includes(node)));
    if (link) return marks([], [link]);
    if (region) return marks([region.head], [], region.members);
    if (this.query) return marks(this.matches());
    return from ? marks([from], [], network.all) : null;
  }

  // Lists are made anew each time, so the keyboard's place in them is put back.
  render() {
    const held = document.activeElement?.name;
    this.trial = this.whatIf.trial();
    this.renderMap();
    this.whatIf.render(this.trial);
    Lists.findings(this);
    Lists.regions(this);
    this.nodeTable.render();
    this.linkTable.render();
    if (held) document.getElementsByName(held)[0]?.focus({ preventScroll: true });
  }

  renderSummary() {
    const { element } = Parts;
    const { title, summary, notices, failed, metrics, errors, generator, state, changes = [] } = this.data;
    document.title = `${title} – meshnode`;
    this.part("title").textContent = title;
    this.part("summary").textContent = summary;
    this.part("summary").className = failed || this.data.split ? "failed" : (state ?? "");
    this.part("since").hidden = !state;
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
    const { network, trial, chosen } = this;
    const { all: nodes, failedLinks } = network;
    const geography = this.part("layout").value === "geography" ? this.geography : null;
    const value = (node) => Math.max(node.values[this.metric] ?? 0, 0);
    const top = nodes.reduce((most, node) => Math.max(most, value(node)), 0);
    for (const node of nodes) {
      const { x, y, aside, beside } = (geography ? geography.places.get(node) : this.positions.get(node.id)) ?? {};
      const known = typeof node.values[this.metric] === "number";
      Object.assign(node, { x, y, aside, beside, known, level: Math.sqrt(value(node) / (top || 1)) });
    }
    const [links, regions] = [[...network.links.values()], this.part("regions").checked];
    const scene = { nodes, links, failedLinks, geography, regions, trial, marks: this.marks() };
    this.map.show(scene);
    const metric = this.data.metrics.find(({ key }) => key === this.metric);
    this.part("scale").replaceChildren(...Legend.scale(metric, top));
    this.part("marks").replaceChildren(...Legend.marks(network, scene));
    this.part("far").hidden = !geography?.far.size;
    this.part("far").textContent = `Show ${Parts.counted(this.geography.far.size, "far node")}`;
    this.part("chosen").hidden = !chosen.node && !chosen.link;
    if (this.part("chosen").hidden) return;
    const actions = Parts.element("p", { className: "actions" }, ...this.whatIf.actions(chosen));
    const [heading, values] = this.facts(chosen);
    this.part("chosen").replaceChildren(heading, actions, values);
  }

  facts({ node, link }) {
    return node ? Facts.node(node, this.data.metrics) : Facts.link(link);
  }

  showTip(thing, x, y) {
    const tip = this.part("tip");
    tip.hidden = !thing;
    this.map.canvas.style.cursor = thing ? "pointer" : "";
    if (!thing) return;
    tip.replaceChildren(...this.facts(thing));
    const { clientWidth: width, clientHeight: height } = this.map.canvas;
    tip.style.left = `${Math.max(0, x > width / 2 ? x - 20 - tip.offsetWidth : x + 20)}px`;
    tip.style.top = `${Math.max(0, Math.min(y, height - tip.offsetHeight))}px`;
  }

  bringIntoView(nodes) {
    this.map.fit(nodes);
    this.map.canvas.scrollIntoView({ block: "nearest" });
  }

  // A button that focuses on something, and brings it into view. It can also end a new link.
  chooser(kind, key, ...content) {
    const onclick = () => {
      if (kind === "node" && this.whatIf.tool === "link") this.whatIf.pick({ node: this.nodes.get(key) });
      else this.setFocus({ [kind]: key });
      const { marks, geography } = this.map;
      // The layout by hops shows a finding well as a whole. On the Earth, it may be one street.
      if (!this.focus || !marks || (kind === "finding" && !geography)) return this.bringIntoView();
      const near = geography ? marks.links.filter((link) => link.kind !== "tunnel").flat() : marks.context;
      this.bringIntoView([...marks.nodes, ...(kind === "region" ? marks.context : near)]);
    };
    const button = Parts.element("button", { onclick, name: `${kind} ${key}` }, ...content);
    button.setAttribute("aria-pressed", this.focus?.[kind] === key);
    return button;
  }
}
