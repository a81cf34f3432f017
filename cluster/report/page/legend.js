// The key under the map. It lists only the marks that this network has.
"use strict";

const Legend = (() => {
  const { element, number } = Parts;

  function entry(text, paint) {
    const canvas = element("canvas", { width: 66, height: 60 });
    const pen = canvas.getContext("2d");
    pen.scale(3, 3);
    pen.lineCap = pen.lineJoin = "round";
    paint(pen);
    return element("span", {}, canvas, text);
  }

  const ENDS = [{ px: 2, py: 10 }, { px: 20, py: 10 }];
  const node = (text, traits, state) =>
    entry(text, (pen) => Symbols.node(pen, { px: 11, py: 10, radius: 5, level: 0, known: true, ...traits }, state));
  const link = (text, traits) => entry(text, (pen) => Symbols.link(pen, Object.assign([...ENDS], traits), 1.4));

  // Size and colour follow the square root of the value, so the middle dot is a quarter of the top.
  function scale(metric, top) {
    const dots = (top > 0 ? [0, 0.5, 1] : [0]).map((level) =>
      node(number(top * level * level, level ? metric.decimals : 0), { level, radius: 3 + 5.5 * level }));
    return [...dots, element("span", { className: "meaning" }, `${metric.title}: ${metric.meaning}`)];
  }

  function marks(network, { nodes, links, regions, trial, failedLinks }) {
    const some = (trait) => nodes.some((it) => it[trait]);
    const kinds = ["wireless", "wired", "tunnel"].filter((kind) => links.some((it) => it.kind === kind));
    const poor = Symbols.QUALITIES.filter(([below]) => links.some(({ quality }) => quality < below));
    const danger = network.hasGateways ? "others' only way to a gateway" : "its failure splits the network";
    const load = network.loadField === "load" ? "load" : "load to gateways";
    return [
      some("dangerous") && node(danger, { dangerous: true }),
      some("gateway") && node("gateway", { gateway: true }),
      some("offline") && node("offline", { offline: true }),
      some("beside") && node("no position, beside a neighbour", { beside: true }),
      regions && some("centre") && node("centre of its region", { radius: 6.5 }, { centre: true }),
      ...kinds.map((kind) => link(kind, { kind })),
      ...poor.reverse().map(([below]) => link(`quality under ${100 * below}%`, { quality: below - 0.01 })),
      network.topLoad > 0 && link(`${load} ${number(network.topLoad, 0)}`, { weight: 1 }),
      (some("fault") || trial.failed.size) && node("failed", {}, { failed: true }),
      failedLinks.length + trial.cut.length && entry("failed link", (pen) => Symbols.failed(pen, [ENDS])),
      trial.added.length && entry("new link", (pen) => Symbols.added(pen, [ENDS])),
      trial.lost.size && node("cut off", {}, { lost: true }),
      trial.gained.size && node("joined", {}, { gained: true }),
    ].filter(Boolean);
  }

  return { scale, marks };
})();
