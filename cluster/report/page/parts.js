// Pieces of the page, made from data. Strings become text nodes, so no name is ever markup.
"use strict";

const Parts = (() => {
  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  function shape(tag, attributes, ...children) {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.append(...children);
    return made;
  }

  const formats = [];
  function number(value, decimals) {
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    formats[decimals] ??= new Intl.NumberFormat("en", digits);
    return typeof value === "number" ? formats[decimals].format(value) : "–";
  }

  const counted = (count, noun) => `${number(count, 0)} ${noun}${count === 1 ? "" : "s"}`;

  function nodeName(node) {
    const label = node.label ? [" ", element("bdi", { className: "label" }, node.label)] : [];
    return [element("bdi", {}, node.id), ...label];
  }

  function nodeFacts(node, metrics) {
    const rows = metrics.map((m) => [m.title, number(node.values[m.key], m.decimals)]);
    rows.push(["Role", node.fault ?? node.role ?? "–"], ["Region", node.region?.head.name ?? "–"]);
    const cells = rows.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
    return [element("strong", {}, ...nodeName(node)), element("dl", {}, ...cells)];
  }

  // A column with a meaning holds numbers, and is first sorted from the greatest.
  const cellStyle = (column) => ({ className: column.meaning ? "number" : "" });

  function sortHeadings(columns, { key, sign }, name, onSort) {
    return columns.map((column) => {
      const onclick = () =>
        onSort({ key: column.key, sign: column.key === key ? -sign : column.meaning ? -1 : 1 });
      const properties = { onclick, title: column.meaning ?? "", name: `${name} ${column.key}` };
      const heading = element("th", cellStyle(column), element("button", properties, column.title));
      if (column.key === key) heading.setAttribute("aria-sort", sign < 0 ? "descending" : "ascending");
      return heading;
    });
  }

  // Size and colour follow the square root of the value, so the middle dot is a quarter of the top.
  function legend(metric, top) {
    const dots = (top > 0 ? [0, 0.5, 1] : [0]).map((level) => {
      const dot = element("i", { className: "dot" });
      dot.style.background = NetworkMap.colour(level);
      dot.style.width = dot.style.height = `${7 + 11 * level}px`;
      return element("span", {}, dot, number(top * level * level, level ? metric.decimals : 0));
    });
    return [...dots, element("span", { className: "meaning" }, `${metric.title}: ${metric.meaning}`)];
  }

  // A step chart of [seconds, error] pairs.
  function errorChart(errors) {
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

  return { element, number, counted, nodeName, nodeFacts, cellStyle, sortHeadings, legend, errorChart };
})();
