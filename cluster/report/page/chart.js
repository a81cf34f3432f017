// A step chart of [seconds, error] pairs.
"use strict";

function errorChart(errors) {
  function shape(tag, attributes, ...children) {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.append(...children);
    return made;
  }

  const [left, right, top, bottom] = [44, 345, 10, 120];
  const seconds = errors.at(-1)[0] * 1.05 || 1;
  const worst = errors.reduce((most, [, error]) => Math.max(most, error), 0) || 1;
  const x = (time) => left + ((right - left) * time) / seconds;
  const y = (error) => bottom - ((bottom - top) * error) / worst;
  const round = (value) => Number(value.toPrecision(2));
  const axes = [0, 0.5, 1].flatMap((share) => [
    shape("path", { class: "grid", d: `M${left} ${y(share * worst)}H${right}` }),
    shape("text", { x: left - 6, y: y(share * worst) + 4, "text-anchor": "end" },
      `${round(100 * share * worst)}%`),
    shape("text", { x: x(share * seconds), y: bottom + 16, "text-anchor": "middle" },
      `${round(share * seconds)} s`),
  ]);
  const steps = errors.map(([time, error], i) => `${i ? "H" : "M"}${x(time)}${i ? "V" : " "}${y(error)}`);
  const line = shape("path", { class: "line", d: `${steps.join("")}H${right}` });
  const label = "Error of the reported betweenness over time";
  return shape("svg", { viewBox: "0 0 370 142", role: "img", "aria-label": label }, ...axes, line);
}
