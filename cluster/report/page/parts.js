// Pieces of the page, made from data. Strings become text nodes, so no name is ever markup.
"use strict";

const Parts = (() => {
  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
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

  // People know a node by its name. Its id is often a MAC address.
  function nodeName({ id, label }) {
    const rest = label && label !== id ? [" ", element("bdi", { className: "id" }, id)] : [];
    return [element("bdi", {}, label || id), ...rest];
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

  return { element, number, counted, nodeName, cellStyle, sortHeadings };
})();
