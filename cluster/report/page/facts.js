// What the page says about one node or link.
"use strict";

const Facts = (() => {
  const { element, number, counted, nodeName } = Parts;

  function card(heading, rows) {
    const known = rows.filter(([, value]) => value);
    const cells = known.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
    return [element("strong", {}, ...heading), element("dl", {}, ...cells)];
  }

  function role(node) {
    const roles = [
      node.offline && "offline",
      node.gateway && "gateway",
      node.dangerous && `cuts off ${number(node.cuts, 0)}`,
      node.centre && "centre",
      node.values.role === "semi-critical" && "local centre",
    ];
    return node.fault ?? roles.filter(Boolean).join(", ");
  }

  function length([a, b]) {
    if (!a.position || !b.position) return "";
    const metres = Geography.distance(a.position, b.position);
    return metres < 1000 ? `${number(metres, 0)} m` : `${number(metres / 1000, 1)} km`;
  }

  const node = (it, metrics) =>
    card(nodeName(it), [
      ["Role", role(it)],
      ["Clients", typeof it.clients === "number" && number(it.clients, 0)],
      ...metrics.map((metric) => [metric.title, number(it.values[metric.key], metric.decimals)]),
      ["Region of", it.region?.head.name],
      ["Position", it.position?.map((degrees) => degrees.toFixed(4)).join(", ")],
      ["Drawn beside", it.beside?.name],
    ]);

  const linkName = ([a, b]) => [element("bdi", {}, a.name), " – ", element("bdi", {}, b.name)];

  function link(it) {
    const { details = {} } = it;
    const shown = (key, write) => typeof details[key] === "number" && write(details[key]);
    const percent = (key) => shown(key, (share) => `${number(100 * share, 0)}%`);
    return card(linkName(it), [
      ["Type", details.type],
      ["Length", length(it)],
      ["Quality", ["quality_out", "quality_in"].map(percent).filter(Boolean).join(" and ")],
      ["Load", shown("load", (load) => number(load, 1))],
      ["Load to gateways", shown("gateway_load", (load) => number(load, 1))],
      ["Cuts off", shown("uplink_cut", (count) => counted(count, "node"))],
    ]);
  }

  return { role, length, node, link, linkName };
})();
