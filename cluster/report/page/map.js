// The drawing of the network on a canvas, with pan and zoom. It is told what to show.
"use strict";

class NetworkMap {
  static RAMP = [[190, 222, 226], [84, 170, 190], [44, 106, 168], [42, 36, 104]];
  static REGIONS = ["#fdebc8", "#dff0d4", "#ebdff5", "#fbdfe0", "#d9ecf8", "#f3f2c4", "#e9e2d8"];
  static CRITICAL = "#d1242f";
  static MARK = "#e8710a";

  // `level` runs from 0 to 1.
  static colour(level) {
    const at = Math.min(level, 0.9999) * (NetworkMap.RAMP.length - 1);
    const [from, to] = NetworkMap.RAMP.slice(Math.floor(at));
    return `rgb(${from.map((value, i) => Math.round(value + (to[i] - value) * (at % 1)))})`;
  }

  constructor(canvas, { onPick, onHover }) {
    Object.assign(this, { canvas, onPick, onHover, nodes: [], links: [], failedLinks: [], marks: null });
    this.camera = { x: 0, y: 0, scale: 1 };
    this.untouched = true; // until the reader pans or zooms, the whole network stays in view
    this.listen();
    new ResizeObserver(() => (this.untouched ? this.fit() : this.redraw())).observe(canvas);
  }

  // nodes: {x, y, name, level, role, region, fault}. Links are pairs of those. marks: null, or
  // {nodes: Set, links: pairs, context: Set}; a marked link that does not exist is dashed.
  show({ nodes, links, failedLinks, marks, regions }) {
    Object.assign(this, { links, failedLinks, marks, regions });
    this.nodes = [...nodes].sort((a, b) => a.level - b.level);
    this.redraw();
  }

  fit(nodes = this.nodes) {
    this.untouched = nodes === this.nodes;
    if (!nodes.length || !this.canvas.clientWidth) return;
    const [across, down] = ["x", "y"].map((axis) => Layout.extent(nodes.map((n) => n[axis])));
    const least = this.untouched ? 4 : 12;
    const scale = Math.min(
      Math.max(this.canvas.clientWidth - 110, 50) / Math.max(across.size, least),
      Math.max(this.canvas.clientHeight - 70, 50) / Math.max(down.size, least),
    );
    this.camera = { x: across.low + across.size / 2, y: down.low + down.size / 2, scale };
    this.redraw();
  }

  zoom(factor, x = this.canvas.clientWidth / 2, y = this.canvas.clientHeight / 2) {
    const scale = Math.min(300, Math.max(0.05, this.camera.scale * factor));
    const [dx, dy] = [this.canvas.clientWidth / 2 - x, this.canvas.clientHeight / 2 - y];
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
    const [cx, cy] = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2];
    const least = Math.min(6, Math.max(1.3, 0.22 * scale));
    const most = Math.min(19, Math.max(6.5, 0.55 * scale));
    for (const node of this.nodes) {
      node.px = cx + (node.x - x) * scale;
      node.py = cy + (node.y - y) * scale;
      node.radius = least + (most - least) * node.level;
    }
  }

  nodeAt(x, y) {
    let [best, gap] = [null, 5];
    for (const node of this.nodes) {
      const outside = Math.hypot(node.px - x, node.py - y) - node.radius;
      if (outside <= gap) [best, gap] = [node, outside];
    }
    return best;
  }

  listen() {
    const fingers = new Map();
    const on = (name, handler) => this.canvas.addEventListener(name, handler, { passive: false });
    let travelled = 0;
    on("pointerdown", (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
      travelled = 0;
    });
    on("pointermove", ({ pointerId, offsetX: x, offsetY: y }) => {
      if (!fingers.has(pointerId)) return this.onHover(this.nodeAt(x, y));
      const [lastX, lastY] = fingers.get(pointerId);
      const other = [...fingers].find(([id]) => id !== pointerId)?.[1];
      fingers.set(pointerId, [x, y]);
      travelled += Math.hypot(x - lastX, y - lastY);
      this.onHover(null);
      if (!other) return this.pan(x - lastX, y - lastY);
      const before = Math.hypot(lastX - other[0], lastY - other[1]) || 1;
      this.zoom(Math.hypot(x - other[0], y - other[1]) / before, ...other);
    });
    on("pointerup", (event) => {
      fingers.delete(event.pointerId);
      if (travelled < 4) this.onPick(this.nodeAt(event.offsetX, event.offsetY));
    });
    on("pointercancel", (event) => fingers.delete(event.pointerId));
    on("pointerleave", () => this.onHover(null));
    on("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoom(Math.exp(-pixels / 500), event.offsetX, event.offsetY);
    });
    on("keydown", (event) => {
      const step = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
      const factor = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 }[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (factor) this.zoom(factor);
      else if (step[event.key]) this.pan(...step[event.key].map((sign) => 50 * sign));
      else return;
      event.preventDefault();
    });
  }

  redraw() {
    this.project();
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
    });
  }

  draw() {
    const { canvas, marks } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineCap = pen.lineJoin = "round";
    const visible = this.nodes.filter(
      ({ px, py }) => px > -40 && py > -40 && px < width + 40 && py < height + 40,
    );
    const lit = (node) => !marks || marks.nodes.has(node) || marks.context.has(node);
    const dense = this.links.length > 2000;

    if (this.regions) this.drawRegions(pen, visible, dense);
    pen.globalAlpha = (dense ? 0.22 : 0.75) * (marks ? 0.55 : 1);
    this.drawLinks(pen, this.links, "#6e7b8b", dense || this.camera.scale < 25 ? 1 : 1.5);
    pen.globalAlpha = 0.8;
    pen.setLineDash([3, 6]);
    this.drawLinks(pen, this.failedLinks, NetworkMap.CRITICAL, 1.5);
    pen.setLineDash([]);
    pen.globalAlpha = 0.35;
    for (const node of visible) if (!lit(node)) this.drawNode(pen, node);
    pen.globalAlpha = 1;
    if (marks) {
      const exists = ([a, b]) => a.neighbours.has(b);
      const thickness = marks.links.length > 200 ? 1 : 2.5;
      this.drawLinks(pen, marks.links.filter(exists), NetworkMap.MARK, thickness);
      pen.setLineDash([7, 6]);
      this.drawLinks(pen, marks.links.filter((link) => !exists(link)), NetworkMap.MARK, 2.5);
      pen.setLineDash([]);
    }
    for (const node of visible) if (lit(node)) this.drawNode(pen, node, marks?.nodes.has(node));
    this.drawLabels(pen, visible.filter(lit), width);
  }

  // One stroke for each link: a single path of thousands of crossing lines is far slower.
  drawLinks(pen, links, colour, thickness) {
    [pen.strokeStyle, pen.lineWidth] = [colour, thickness];
    for (const [a, b] of links) {
      pen.beginPath();
      pen.moveTo(a.px, a.py);
      pen.lineTo(b.px, b.py);
      pen.stroke();
    }
  }

  drawRegions(pen, visible, dense) {
    const reach = Math.min(30, Math.max(5, 0.55 * this.camera.scale));
    for (const link of dense ? [] : this.links) {
      const { region } = link[0];
      if (region && region === link[1].region) this.drawLinks(pen, [link], region.colour, 2 * reach);
    }
    for (const node of visible.filter(({ region }) => region)) {
      pen.fillStyle = node.region.colour;
      pen.beginPath();
      pen.arc(node.px, node.py, Math.max(reach, node.radius + 3), 0, 2 * Math.PI);
      pen.fill();
    }
  }

  drawNode(pen, node, marked) {
    const ring = (extra, colour, thickness) => {
      [pen.strokeStyle, pen.lineWidth] = [colour, thickness];
      pen.beginPath();
      pen.arc(node.px, node.py, node.radius + extra, 0, 2 * Math.PI);
      pen.stroke();
    };
    const small = node.radius < 4;
    if (marked) ring(small ? 1 : 2, NetworkMap.MARK, small ? 2.5 : 4);
    if (node.role === "critical" && node.neighbours.size) {
      ring(marked ? 6 : 2.5, NetworkMap.CRITICAL, small ? 1.5 : 2);
    }
    ring(0, "#33475b", small ? 1 : 1.6);
    pen.fillStyle = node.known ? NetworkMap.colour(node.level) : "#fff";
    pen.fill();
    if (node.fault) {
      const arm = node.radius + 1;
      const corner = (x, y) => ({ px: node.px + x * arm, py: node.py + y * arm });
      const cross = [1, -1].map((side) => [corner(-1, side), corner(1, -side)]);
      this.drawLinks(pen, cross, NetworkMap.CRITICAL, 2.5);
    }
  }

  // Names the nodes that matter most, where a name covers no other name and no named node.
  // The first few may cover a node rather than go without.
  drawLabels(pen, nodes, width) {
    const rank = (node) =>
      node.level +
      (this.marks?.nodes.has(node) ? 2 : 0) +
      (node.role === "critical" && node.neighbours.size ? 0.6 : 0) -
      (node.fault ? -1 : node.neighbours.size ? 0 : 1);
    const roomy = this.camera.scale > 45 || nodes.length <= 30;
    const wanted = nodes.filter((node) => roomy || rank(node) > 0).sort((a, b) => rank(b) - rank(a));
    const chosen = wanted.slice(0, roomy ? 250 : 28);
    const names = [];
    const disc = ({ px, py, radius: r }) => [px - r, py - r, 2 * r, 2 * r];
    const [all, named] = [nodes.map(disc), chosen.map(disc)];
    const clearOf = (taken) => ([x, y, w, h]) =>
      x > 0 &&
      x + w < width &&
      taken.every(([X, Y, W, H]) => x > X + W || X > x + w || y > Y + H || Y > y + h);
    [pen.textBaseline, pen.strokeStyle, pen.lineWidth] = ["middle", "#ffffffe0", 3];
    pen.fillStyle = "#1c2733";
    for (const node of chosen) {
      const letters = [...node.name];
      const text =
        letters.length > 22 ? [...letters.slice(0, 12), "…", ...letters.slice(-7)].join("") : node.name;
      pen.font = `${node.role === "critical" ? "bold " : ""}11px system-ui, sans-serif`;
      const [w, { px, py }, gap] = [pen.measureText(text).width, node, node.radius + 5];
      const places = [
        [px + gap, py - 7, w, 14],
        [px - gap - w, py - 7, w, 14],
        [px - w / 2, py - gap - 14, w, 14],
        [px - w / 2, py + gap, w, 14],
      ].filter(clearOf(names));
      const box =
        places.find(clearOf(all)) ??
        places.find(clearOf(named)) ??
        (chosen.indexOf(node) < 5 && places[0]);
      if (!box) continue;
      names.push(box);
      pen.strokeText(text, box[0], box[1] + 7);
      pen.fillText(text, box[0], box[1] + 7);
    }
  }
}
