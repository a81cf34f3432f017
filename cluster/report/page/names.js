// Names the nodes that matter most, where a name covers no other name and no named node.
// The first few may cover a node rather than go without.
"use strict";

function paintNames(pen, { canvas, camera, marks, tray, regions, trial }, nodes) {
  const width = canvas.clientWidth;
  const rank = (node) =>
    node.level +
    (marks?.nodes.has(node) ? 2 : 0) +
    (trial.failed.has(node) ? 2 : trial.lost.has(node) ? 0.7 : 0) +
    (marks?.context.has(node) ? 0.1 : 0) +
    (node.gateway || (node.dangerous && !node.minor) || (regions && node.centre) ? 0.6 : 0) -
    (node.fault ? -1 : node.neighbours.size || marks ? 0 : 1);
  const roomy = camera.scale > 45 || nodes.length <= 30;
  const wanted = nodes.filter((node) => roomy || rank(node) > 0).sort((a, b) => rank(b) - rank(a));
  const chosen = wanted.slice(0, roomy ? 250 : Math.min(28, width / 30));
  const names = [];
  const disc = ({ px, py, radius: r }) => [px - r, py - r, 2 * r, 2 * r];
  const [all, named] = [nodes.map(disc), chosen.map(disc)];
  const inView = ([x, y, w, h]) => x > 0 && x + w < width && y > 0 && y + h < tray.top;
  const clearOf = (taken) => ([x, y, w, h]) =>
    taken.every(([X, Y, W, H]) => x > X + W || X > x + w || y > Y + H || Y > y + h);
  [pen.textBaseline, pen.strokeStyle, pen.lineWidth] = ["middle", "#ffffffe0", 3];
  pen.fillStyle = "#1c2733";
  for (const node of chosen) {
    const letters = [...node.name];
    const text = letters.length > 22 ? [...letters.slice(0, 12), "…", ...letters.slice(-7)].join("") : node.name;
    pen.font = `${regions && node.centre ? "bold " : ""}11px system-ui, sans-serif`;
    const [w, { px, py }] = [pen.measureText(text).width, node];
    const gap = node.radius + (marks?.nodes.has(node) ? 9 : 6);
    const places = [
      [px + gap, py - 7, w, 14],
      [px - gap - w, py - 7, w, 14],
      [px - w / 2, py - gap - 14, w, 14],
      [px - w / 2, py + gap, w, 14],
    ].filter(inView).filter(clearOf(names));
    const box = places.find(clearOf(all)) ?? places.find(clearOf(named)) ?? (chosen.indexOf(node) < 5 && places[0]);
    if (!box) continue;
    names.push(box);
    pen.strokeText(text, box[0], box[1] + 7);
    pen.fillText(text, box[0], box[1] + 7);
  }
}
