// The data as objects that point at each other: nodes, links and regions.
"use strict";

class Network {
  static TINTS = ["#fdebc8", "#dff0d4", "#ebdff5", "#d9ecf8", "#f3f2c4", "#e9e2d8", "#d5f0ea"];

  static key(a, b) {
    return JSON.stringify(a < b ? [a, b] : [b, a]);
  }

  // Regions keep the tints that they had in the network `before`, where they can.
  constructor(data, before) {
    this.nodes = new Map();
    const uses = new Map();
    for (const { label } of data.nodes) uses.set(label, (uses.get(label) ?? 0) + 1);
    for (const node of data.nodes) {
      const { id, label, fault } = node;
      const name = !label ? id : uses.get(label) > 1 ? `${label} (${id})` : label;
      const down = Boolean(node.offline || (fault && fault !== "silent"));
      this.nodes.set(id, { ...node, name, down, neighbours: new Set() });
    }
    this.all = [...this.nodes.values()];
    this.join(data);
    this.hasGateways = this.all.some(({ gateway }) => gateway);
    const cuts = Reach.cuts(this.all);
    for (const node of this.all) {
      node.cuts = cuts.get(node) ?? 0;
      node.dangerous = node.cuts > 0 && !node.gateway; // a node can usually dial another gateway
      node.centre = node.values.role === "critical" && node.neighbours.size > 0;
    }
    const worst = this.all.reduce((most, node) => Math.max(most, node.dangerous ? node.cuts : 0), 0);
    for (const node of this.all) node.minor = 4 * node.cuts < worst;
    this.findRegions(before?.regions ?? []);
  }

  resolve(links) {
    return links.map((ends) => ends.map((id) => this.nodes.get(id))).filter(([a, b]) => a && b);
  }

  // A link is a pair of nodes with {key, details, kind, quality, weight}. A failed one joins nothing.
  join({ links, failed_links: failed = [], link_details: rows = [] }) {
    const broken = new Set(failed.map(([a, b]) => Network.key(a, b)));
    const known = new Map(rows.map((row) => [Network.key(row.source, row.target), row]));
    this.loadField = rows.some((row) => row.gateway_load > 0) ? "gateway_load" : "load";
    this.topLoad = rows.reduce((most, row) => Math.max(most, row[this.loadField] ?? 0), 0);
    this.failedLinks = this.resolve(failed);
    this.links = new Map();
    for (const link of this.resolve(links)) {
      const [a, b] = link;
      const key = Network.key(a.id, b.id);
      if (broken.has(key)) continue;
      const details = known.get(key) ?? {};
      const kind = ["tunnel", "wireless", "wired"].find((type) => details.type?.includes(type));
      const quality = Math.min(details.quality_out ?? 1, details.quality_in ?? 1);
      const weight = Math.sqrt((details[this.loadField] ?? 0) / (this.topLoad || 1));
      this.links.set(key, Object.assign(link, { key, details, kind, quality, weight }));
      a.neighbours.add(b);
      b.neighbours.add(a);
    }
  }

  // A region is the nodes that share a centre. Regions that touch get different tints.
  findRegions(earlier) {
    const regions = new Map();
    for (const node of this.all) {
      const head = this.nodes.get(node.values.critical_node);
      if (!head || !node.neighbours.size) continue;
      if (!regions.has(head)) regions.set(head, { head, members: [], touches: new Set() });
      node.region = regions.get(head);
      node.region.members.push(node);
    }
    for (const [a, b] of this.links.values()) {
      a.region?.touches.add(b.region);
      b.region?.touches.add(a.region);
    }
    this.regions = [...regions.values()].sort((a, b) => b.members.length - a.members.length);
    const before = new Map(earlier.map(({ head, colour }) => [head.id, colour]));
    this.regions.forEach((region, i) => {
      const used = new Set([...region.touches].map((other) => other?.colour));
      const palette = Network.TINTS.map((_, k, all) => all[(i + k) % all.length]);
      const choices = [before.get(region.head.id), ...palette];
      region.colour = choices.find((colour) => colour && !used.has(colour)) ?? palette[0];
    });
  }
}
