// Turns the mouse, fingers and keys into a map's pan, zoom, hover and pick.
"use strict";

function listenToGestures(canvas, map) {
  const fingers = new Map();
  const on = (name, handler) => canvas.addEventListener(name, handler, { passive: false });
  const slack = ({ pointerType }) => (pointerType === "touch" ? 14 : 5); // pixels
  let travelled = 0;
  on("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
    travelled = fingers.size > 1 ? Infinity : 0; // a pinch is never a tap
  });
  on("pointermove", (event) => {
    const { pointerId, offsetX: x, offsetY: y } = event;
    if (!fingers.has(pointerId)) return map.onHover(map.thingAt(x, y, slack(event)), x, y);
    const [lastX, lastY] = fingers.get(pointerId);
    const other = [...fingers].find(([id]) => id !== pointerId)?.[1];
    fingers.set(pointerId, [x, y]);
    travelled += Math.hypot(x - lastX, y - lastY);
    map.onHover(null);
    if (!other) return map.pan(x - lastX, y - lastY);
    const before = Math.hypot(lastX - other[0], lastY - other[1]) || 1;
    map.zoom(Math.hypot(x - other[0], y - other[1]) / before, ...other);
  });
  on("pointerup", (event) => {
    if (!fingers.delete(event.pointerId) || travelled >= slack(event)) return;
    map.onHover(null);
    map.onPick(map.thingAt(event.offsetX, event.offsetY, slack(event)));
  });
  on("pointercancel", (event) => fingers.delete(event.pointerId));
  on("pointerleave", () => map.onHover(null));
  on("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    map.zoom(Math.exp(-pixels / 500), event.offsetX, event.offsetY);
  });
  on("keydown", (event) => {
    const step = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
    const factor = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (factor) map.zoom(factor);
    else if (step[event.key]) map.pan(...step[event.key].map((sign) => 50 * sign));
    else return;
    event.preventDefault();
  });
}
