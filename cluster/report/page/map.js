// The map's camera: which pixel each node is at, and what lies under the pointer.
"use strict";

class NetworkMap {
  static CAPTION = 18; // pixels above the tray's first row
  static TOP = 28; // pixels kept clear for the buttons on the map

  constructor(canvas, { onPick, onHover }) {
    Object.assign(this, { canvas, onPick, onHover, nodes: [], links: [], placed: [], unplaced: [] });
    this.camera = { x: 0, y: 0, scale: 1 };
    this.untouched = true; // until the reader pans or zooms, the whole network stays in view
    listenToGestures(canvas, this);
    new ResizeObserver(() => (this.untouched ? this.fit() : this.redraw())).observe(canvas);
  }

  // The scene has a Network's nodes, links and failedLinks. Each node has a `level` from 0 to 1,
  // and x and y unless it belongs in the tray. Then come `geography` (null for the layout by hops),
  // `regions`, `trial` (see WhatIf) and `marks`: null, or {nodes: Set, links: pairs, context: Set}.
  show(scene) {
    Object.assign(this, scene);
    this.nodes = [...scene.nodes].sort((a, b) => a.level - b.level);
    this.placed = this.nodes.filter(({ x }) => x !== undefined);
    const order = (node) => (node.gateway ? 0 : node.offline ? 2 : 1);
    this.unplaced = scene.nodes.filter(({ x }) => x === undefined).sort((a, b) => order(a) - order(b));
    this.redraw();
  }

  // The strip along the bottom for nodes without a place. It takes about a fifth at most.
  get tray() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const count = this.unplaced.length;
    const cell = Math.min(count > 40 ? 15 : 24, Math.sqrt((width * height) / 7 / count));
    const columns = Math.max(1, Math.floor((width - 16) / cell));
    const top = count ? height - Math.ceil(count / columns) * cell - NetworkMap.CAPTION - 4 : height;
    return { cell, columns, top };
  }

  get middle() {
    return [this.canvas.clientWidth / 2, (NetworkMap.TOP + this.tray.top) / 2];
  }

  // Without `wanted`, all nodes but the far ones.
  fit(wanted) {
    this.untouched = !wanted;
    const nodes = wanted?.filter(({ x }) => x !== undefined) ?? this.placed.filter((n) => !this.geography?.far.has(n));
    if (!nodes.length || !this.canvas.clientWidth) return this.redraw();
    const [across, down] = ["x", "y"].map((axis) => Layout.extent(nodes.map((n) => n[axis])));
    const least = this.geography ? 150 / this.geography.metresPerUnit(down.low) : wanted ? 12 : 4;
    const [width, height] = [this.canvas.clientWidth, this.tray.top - NetworkMap.TOP];
    const scale = Math.min(
      Math.max(width - Math.min(110, width / 8), 50) / Math.max(across.size, least),
      Math.max(height - 56, 50) / Math.max(down.size, least),
    );
    this.camera = { x: across.low + across.size / 2, y: down.low + down.size / 2, scale };
    this.redraw();
  }

  zoom(factor, x = this.middle[0], y = this.middle[1]) {
    // On the Earth: from all of it in 300 pixels, to 20 pixels for a metre.
    const { geography } = this;
    const [least, most] = geography ? [50 * geography.unit, 20 * geography.metresPerUnit(0)] : [0.05, 300];
    const scale = Math.min(most, Math.max(least, this.camera.scale * factor));
    const [dx, dy] = [this.middle[0] - x, this.middle[1] - y];
    this.pan(dx, dy);
    this.camera.scale = scale;
    this.pan(-dx, -dy);
  }

  pan(dx, dy) {
    this.camera.x -= dx / this.camera.scale;
    this.camera.y -= dy / this.camera.scale;
    this.untouched = false;
    this.redraw();
  }

  // Sets px, py and radius, in pixels, on every node.
  project() {
    const { x, y, scale } = this.camera;
    const [cx, cy] = this.middle;
    // Real nodes crowd in towns, so they grow more slowly than the zoom.
    const room = this.geography ? Math.min(24, 6 + 2 * Math.sqrt(scale)) : scale;
    const least = Math.min(6, Math.max(1.3, 0.22 * room));
    const most = Math.min(19, Math.max(6.5, 0.55 * room));
    const spread = this.geography ? Math.min(24, (50 * scale) / this.geography.metresPerUnit(y)) : 0; // 50 m
    for (const node of this.placed) {
      const [dx, dy] = node.aside ?? [0, 0];
      node.px = cx + (node.x - x) * scale + dx * spread;
      node.py = cy + (node.y - y) * scale + dy * spread;
      node.radius = least + (most - least) * node.level;
    }
    const { cell, columns, top } = this.tray;
    this.unplaced.forEach((node, i) => {
      node.px = 8 + cell * ((i % columns) + 0.5);
      node.py = top + NetworkMap.CAPTION + cell * (Math.floor(i / columns) + 0.5);
      node.radius = cell * (0.2 + 0.14 * node.level);
    });
  }

  // Many links into the tray would hide the map, so they then show only when marked.
  get drawnLinks() {
    const inside = this.links.filter((link) => !NetworkMap.leaves(link));
    return this.links.length - inside.length > 20 ? inside : this.links;
  }

  static leaves(link) {
    return link.some(({ x }) => x === undefined);
  }

  // Returns {node}, {link} or null. Near both, a node wins unless the link is much nearer.
  thingAt(x, y, slack) {
    const inTray = y > this.tray.top;
    let [best, gap] = [null, slack];
    for (const node of inTray ? this.unplaced : this.placed) {
      const outside = Math.hypot(node.px - x, node.py - y) - node.radius;
      if (outside <= gap) [best, gap] = [{ node }, outside];
    }
    if (inTray || (best && gap < slack / 2)) return best;
    const marked = this.marks?.links.filter(({ key }) => key) ?? [];
    for (const link of [...this.drawnLinks, ...marked, ...this.trial.cut, ...this.trial.added]) {
      const [a, b] = link;
      const [dx, dy] = [b.px - a.px, b.py - a.py];
      const along = ((x - a.px) * dx + (y - a.py) * dy) / (dx * dx + dy * dy);
      const off = Math.hypot(a.px + along * dx - x, a.py + along * dy - y);
      if (along > 0 && along < 1 && off <= gap - (best?.node ? slack / 2 : 0)) [best, gap] = [{ link }, off];
    }
    return best;
  }

  redraw() {
    this.project();
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
    });
  }

  draw() {
    if (this.trial) paintMap(this);
  }
}
