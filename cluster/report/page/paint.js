// Paints a NetworkMap, from the back to the front.
"use strict";

const paintMap = (() => {
  function regions(pen, map, visible, links) {
    const reach = Math.min(map.geography ? 14 : 30, Math.max(5, 0.55 * map.camera.scale));
    for (const link of links) {
      const [{ region }, other] = link;
      const inside = region && region === other.region && link.kind !== "tunnel";
      if (inside) Symbols.lines(pen, [link], region.colour, 2 * reach);
    }
    for (const node of visible.filter(({ region }) => region)) {
      pen.fillStyle = node.region.colour;
      pen.beginPath();
      pen.arc(node.px, node.py, Math.max(reach, node.radius + 3), 0, 2 * Math.PI);
      pen.fill();
    }
  }

  function chosenLinks(pen, { marks, trial, failedLinks }) {
    const marked = marks?.links ?? [];
    const exists = ([a, b]) => a.neighbours.has(b);
    Symbols.lines(pen, marked.filter(exists), Symbols.MARK, marked.length > 50 ? 0.8 : 2.5);
    Symbols.lines(pen, marked.filter((link) => !exists(link)), Symbols.MARK, 2.5, [7, 6]);
    Symbols.lines(pen, trial.cut, "#fff", 6);
    Symbols.failed(pen, [...failedLinks, ...trial.cut]);
    Symbols.added(pen, trial.added);
  }

  function caption(pen, text, x, y) {
    [pen.font, pen.textBaseline, pen.fillStyle] = ["11px system-ui, sans-serif", "middle", "#5a6877"];
    [pen.strokeStyle, pen.lineWidth] = ["#f4f6f8", 4];
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }

  // The longest round length that fits in 120 pixels. It holds for the middle of the view.
  function scaleBar(pen, { geography, camera, tray }) {
    const perPixel = geography.metresPerUnit(camera.y) / camera.scale;
    const power = 10 ** Math.floor(Math.log10(120 * perPixel));
    const metres = power * ([5, 2].find((step) => step * power <= 120 * perPixel) ?? 1);
    const [pixels, y] = [metres / perPixel, tray.top - 10];
    const text = metres < 1000 ? `${metres} m` : `${Parts.number(metres / 1000, 0)} km`;
    pen.fillStyle = "#ffffffd0";
    pen.fillRect(4, y - 20, pixels + 16, 26);
    const corners = [[0, 5], [0, 0], [pixels, 0], [pixels, 5]].map(([x, up]) => ({ px: 12 + x, py: y - up }));
    Symbols.lines(pen, corners.slice(1).map((corner, i) => [corners[i], corner]), "#1c2733", 1.5);
    caption(pen, text, 17, y - 9);
    return { pixels, text };
  }

  return (map) => {
    const { canvas, marks, trial } = map;
    const [width, height, floor] = [canvas.clientWidth, canvas.clientHeight, map.tray.top];
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineCap = pen.lineJoin = "round";
    const visible = map.placed.filter(({ px, py }) => px > -40 && py > -40 && px < width + 40 && py < floor + 40);
    const lit = (node) => !marks || marks.nodes.has(node) || marks.context.has(node);
    const nodes = (list, alpha) => {
      pen.globalAlpha = alpha;
      for (const node of list) {
        const [failed, lost, gained] = [trial.failed, trial.lost, trial.gained].map((set) => set.has(node));
        const centre = map.regions && node.centre;
        Symbols.node(pen, node, { marked: marks?.nodes.has(node), centre, failed, lost, gained });
      }
      pen.globalAlpha = 1;
    };
    const links = map.drawnLinks;
    const dense = links.length > 2000;
    const tunnels = links.filter(({ kind }) => kind === "tunnel").length;

    const strokes = (list) => {
      for (const link of list) {
        const faint = dense || (link.kind === "tunnel" && tunnels > 50);
        pen.globalAlpha = (faint ? 0.25 : 0.8) * (marks ? 0.55 : 1);
        Symbols.link(pen, link, dense || map.camera.scale < 25 ? 1 : 1.4);
      }
      pen.globalAlpha = 1;
    };
    const aboveTray = (paint) => {
      pen.save();
      pen.beginPath();
      pen.rect(0, 0, width, floor);
      pen.clip();
      paint();
      pen.restore();
    };

    pen.fillStyle = "#f4f6f8";
    pen.fillRect(0, floor, width, height - floor);
    aboveTray(() => {
      const inside = links.filter((link) => !NetworkMap.leaves(link));
      if (map.regions) regions(pen, map, visible, dense ? [] : inside);
      strokes(inside);
      nodes(visible.filter((node) => !lit(node)), 0.35);
    });
    strokes(links.filter(NetworkMap.leaves));
    chosenLinks(pen, map);
    aboveTray(() => nodes(visible.filter(lit), 1));
    paintNames(pen, map, visible.filter(lit));
    nodes(map.unplaced.filter((node) => !lit(node)), 0.35);
    nodes(map.unplaced.filter(lit), 1);
    if (map.unplaced.length) caption(pen, `No position: ${Parts.counted(map.unplaced.length, "node")}`, 10, floor + 10);
    map.scaleBar = map.geography && scaleBar(pen, map);
  };
})();
