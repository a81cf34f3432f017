// What if: the failures and new links that the reader tries, and the panel that says who is cut off.
"use strict";

class WhatIf {
  static NAMES = 200; // listed at most

  constructor(view) {
    this.view = view;
    this.clear();
    for (const tool of ["fail", "link"]) {
      view.part(`tool-${tool}`).onclick = () => this.take(this.tool === tool ? null : tool);
    }
    view.part("reset").onclick = () => {
      this.clear();
      view.render();
    };
  }

  // Changes are held as ids and link keys, so they outlast an update of the data.
  clear() {
    Object.assign(this, { failed: new Set(), cut: new Set(), added: new Set(), tool: null, from: null });
  }

  // `tool` is what a click on the map does: "fail", "link", or null to show values.
  take(tool, from = null) {
    Object.assign(this, { tool, from });
    this.view.setFocus(null);
  }

  toggle(changes, key) {
    if (!changes.delete(key)) changes.add(key);
    this.view.setFocus(null);
  }

  pick({ node, link }) {
    if (this.added.has(link?.key)) return this.toggle(this.added, link.key);
    if (this.tool === "fail") return node ? this.toggle(this.failed, node.id) : this.toggle(this.cut, link.key);
    if (!node) return;
    const from = this.view.nodes.get(this.from);
    if (node === from) return this.take("link");
    if (node.down) return this.refuse(`${node.name} is ${node.fault ?? "offline"}. Choose another.`);
    if (!from) return this.take("link", node.id);
    if (from.neighbours.has(node)) return this.refuse(`${from.name} and ${node.name} are linked already.`);
    this.from = null;
    this.toggle(this.added, Network.key(from.id, node.id));
  }

  refuse(reason) {
    this.view.part("verdict").textContent = reason;
  }

  // The buttons under the values of a node or link.
  actions({ node, link }) {
    const button = (name, text, onclick) => Parts.element("button", { name, onclick }, text);
    const [changes, key] = node ? [this.failed, node.id] : [this.cut, link.key];
    const fail = button("fail", changes.has(key) ? "Restore" : "What if it fails?", () => this.toggle(changes, key));
    if (node?.down) return [];
    return node ? [fail, button("link", "Link to…", () => this.take("link", node.id))] : [fail];
  }

  // Returns the changes that still apply, and their outcome, as the map draws them.
  trial() {
    const { network } = this.view;
    const failed = new Set([...this.failed].flatMap((id) => network.nodes.get(id) ?? []));
    const cut = [...this.cut].map((key) => network.links.get(key)).filter(Boolean);
    const added = network.resolve([...this.added].map((key) => JSON.parse(key)));
    for (const link of added) link.key = Network.key(link[0].id, link[1].id);
    const active = failed.size + cut.length + added.length > 0;
    const { lost, gained, still = [] } = active ? Reach.whatIf(network.all, { failed, cut, added }) : {};
    return { active, failed, cut, added, lost: new Set(lost), gained: new Set(gained), still };
  }

  verdict({ lost, gained }) {
    const { counted } = Parts;
    const goal = this.view.network.hasGateways ? "the gateways" : "the largest part";
    const some = (nodes) => {
      const clients = [...nodes].reduce((sum, node) => sum + (node.clients ?? 0), 0);
      return counted(nodes.size, "node") + (clients ? ` with ${counted(clients, "client")}` : "");
    };
    const loss = lost.size ? `Cut off from ${goal}: ${some(lost)}.` : `No other node is cut off from ${goal}.`;
    return gained.size ? `${loss} Newly joined: ${some(gained)}.` : loss;
  }

  render(trial) {
    const { element, counted } = Parts;
    const { view, tool } = this;
    const from = view.nodes.get(this.from);
    const prompts = {
      fail: "Choose nodes or links to fail. Choose one again to restore it.",
      link: from ? `Choose the other end of a link from ${from.name}.` : "Choose one end of the new link.",
    };
    const outcome = trial.active && !from;
    view.part("verdict").textContent = outcome ? this.verdict(trial) : (prompts[tool] ?? "");
    view.part("verdict").className = outcome && trial.lost.size ? "danger" : "";
    for (const name of ["fail", "link"]) view.part(`tool-${name}`).setAttribute("aria-pressed", tool === name);
    view.part("reset").disabled = !trial.active;
    view.part("trial").hidden = !trial.active;

    const undo = (changes, key, ...text) => {
      const onclick = () => this.toggle(changes, key);
      return element("li", {}, element("button", { onclick, title: "Undo" }, element("span", {}, ...text), "×"));
    };
    const far = (link) => (Facts.length(link) ? `, ${Facts.length(link)}` : "");
    view.part("tried").replaceChildren(
      ...[...trial.failed].map(({ id, name }) => undo(this.failed, id, "Fail ", element("bdi", {}, name))),
      ...trial.cut.map((link) => undo(this.cut, link.key, "Fail ", ...Facts.linkName(link))),
      ...trial.added.map((link) => undo(this.added, link.key, "Add ", ...Facts.linkName(link), far(link))),
    );
    for (const name of ["lost", "gained"]) {
      const nodes = [...trial[name]].sort((a, b) => (b.clients ?? 0) - (a.clients ?? 0));
      const items = nodes.slice(0, WhatIf.NAMES).map((node) => view.chooser("node", node.id, element("bdi", {}, node.name)));
      if (nodes.length > items.length) items.push(`and ${counted(nodes.length - items.length, "other")}`);
      view.part(name).replaceChildren(...items.map((item) => element("li", {}, item)));
      view.part(name).parentElement.hidden = !nodes.length;
    }
    const still = trial.still.length;
    view.part("still").textContent = still ? `Cut off before these changes too: ${counted(still, "node")}.` : "";
    view.part("show-trial").onclick = () => view.bringIntoView(view.trialNodes());
  }
}
