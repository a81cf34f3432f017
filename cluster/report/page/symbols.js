// How one node or link looks. The map and its legend both draw with these.
// Red is kept for danger: what has failed, what is cut off, and what would cut others off.
"use strict";

const Symbols = (() => {
  const RAMP = [[190, 222, 226], [84, 170, 190], [44, 106, 168], [42, 36, 104]];
  const [DANGER, MARK, GOOD, INK] = ["#d1242f", "#e8710a", "#1a7f37", "#33475b"];
  const QUALITIES = [[0.5, "#a23fb5"], [0.8, "#c29b00"]]; // each colour is for qualities below this
  const DASHES = { tunnel: [0.1, 4] };

  function colour(level) {
    const at = Math.min(level, 0.9999) * (RAMP.length - 1);
    const [from, to] = RAMP.slice(Math.floor(at));
    return `rgb(${from.map((value, i) => Math.round(value + (to[i] - value) * (at % 1)))})`;
  }

  // One stroke for each link: a single path of thousands of crossing lines is far slower.
  function lines(pen, links, style, thickness, dashes = []) {
    [pen.strokeStyle, pen.lineWidth] = [style, thickness];
    pen.setLineDash(dashes);
    for (const [a, b] of links) {
      pen.beginPath();
      pen.moveTo(a.px, a.py);
      pen.lineTo(b.px, b.py);
      pen.stroke();
    }
    pen.setLineDash([]);
  }

  // The pattern is the type, the colour the quality, and the width the load.
  function link(pen, ends, thin) {
    const { kind, quality = 1, weight = 0 } = ends;
    const style = QUALITIES.find(([below]) => quality < below)?.[1] ?? "#6e7b8b";
    const width = thin * (1 + 2.5 * weight);
    const dashes = DASHES[kind]?.map((length) => (length * width) / 1.5);
    lines(pen, [ends], style, width + (kind === "wired" ? 2 : 0), dashes);
    if (kind === "wired") lines(pen, [ends], "#fff", (width + 2) / 3);
  }

  // `state` is what the reader has done: {marked, failed, lost, gained}.
  function node(pen, it, state = {}) {
    const { px, py, gateway, offline } = it;
    const radius = gateway ? Math.max(it.radius, 4.5) : it.radius;
    const outline = (extra, style, thickness) => {
      const r = radius + extra;
      [pen.strokeStyle, pen.lineWidth] = [style, thickness];
      pen.beginPath();
      if (gateway) pen.rect(px - r, py - r, 2 * r, 2 * r);
      else pen.arc(px, py, r, 0, 2 * Math.PI);
      pen.stroke();
    };
    const small = radius < 4;
    if (state.marked) outline(small ? 3 : 5.5, MARK, small ? 2 : 3);
    if (it.dangerous && it.minor) outline(small ? 1.2 : 2, `${DANGER}a0`, 1);
    else if (it.dangerous) outline(small ? 2 : 2.8, DANGER, small ? 2 : 2.5);
    pen.setLineDash(it.beside ? [0.1, 3.5] : []);
    if (gateway) outline(0, GOOD, 4);
    else outline(it.beside && !small ? 0.6 : 0, offline ? "#a5adb6" : INK, small ? 1 : it.beside ? 2.4 : 1.6);
    pen.setLineDash([]);
    const usual = offline ? "#eceef0" : it.known ? colour(it.level) : "#fff";
    pen.fillStyle = state.lost ? DANGER : state.gained ? GOOD : usual;
    pen.fill();
    const corner = (x, y, arm) => ({ px: px + x * arm, py: py + y * arm });
    const slash = (side, arm) => [corner(-1, side, arm), corner(1, -side, arm)];
    if (offline) lines(pen, [slash(1, 0.7 * radius)], "#8a939d", 1);
    if (state.centre) outline(-0.55 * radius, it.level > 0.4 ? "#fff" : INK, small ? 0.8 : 1.5);
    if (it.fault || state.failed) {
      const cross = [1, -1].map((side) => slash(side, Math.max(5, radius + 1)));
      lines(pen, cross, "#fff", 5);
      lines(pen, cross, DANGER, 2.5);
    }
  }

  const failed = (pen, links) => lines(pen, links, DANGER, 2, [3, 6]);
  const added = (pen, links) => lines(pen, links, GOOD, 3, [7, 6]);

  return { MARK, QUALITIES, lines, link, node, failed, added };
})();
