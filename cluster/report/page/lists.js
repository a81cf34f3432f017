// The lists beside the map: the findings, and the regions by their centres.
"use strict";

const Lists = (() => {
  const { element, counted } = Parts;
  const REGIONS = 200; // listed at most

  function findings(view) {
    const items = view.data.findings.map(({ key, question, answer, details, lead = [] }) => {
      const text = [element("strong", {}, question), element("span", {}, answer)];
      const open = view.focus?.finding === key;
      if (!open) text.push(...lead.map((line) => element("span", { className: "lead" }, line)));
      const lines = open ? details : [];
      const list = element("ul", {}, ...lines.map((line) => element("li", {}, line)));
      return element("li", {}, view.chooser("finding", key, ...text), list);
    });
    view.part("findings").replaceChildren(...items);
    view.part("findings").parentElement.hidden = !items.length;
  }

  function regions(view) {
    const all = view.network.regions;
    const items = all.slice(0, REGIONS).map(({ head, members, colour }) => {
      const swatch = element("i", { className: "swatch" });
      swatch.style.background = colour;
      const size = element("small", {}, counted(members.length, "node"));
      return element("li", {}, view.chooser("region", head.id, swatch, element("bdi", {}, head.name), size));
    });
    const unlisted = all.length - items.length;
    view.part("centres").replaceChildren(...items);
    view.part("centres").parentElement.hidden = !items.length;
    view.part("unlisted").textContent = unlisted ? `The table has ${counted(unlisted, "smaller region")} too.` : "";
  }

  return { findings, regions };
})();
