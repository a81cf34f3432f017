// Who is cut off by a failure. Nothing here touches the page.
//
// A node is served if it reaches a gateway. In a network without gateways, it is served if it is
// in the largest part. Nodes are {id, gateway, down, neighbours: Set}. One that is down relays nothing.
"use strict";

const Reach = (() => {
  const working = (node) => [...node.neighbours].filter(({ down }) => !down);

  function flood(starts, neighbours) {
    const reached = new Set(starts);
    for (const node of reached) for (const other of neighbours(node)) reached.add(other);
    return reached;
  }

  // The part with the most of `wanted`. Its size, and then the least id, break a tie.
  function mainPart(nodes, neighbours, wanted) {
    const seen = new Set();
    let [best, most] = [new Set(), 0];
    for (const start of [...nodes].sort((a, b) => (a.id < b.id ? -1 : 1))) {
      if (seen.has(start)) continue;
      const part = flood([start], neighbours);
      for (const node of part) seen.add(node);
      const held = [...part].filter(wanted).length;
      if (held > most || (held && held === most && part.size > best.size)) [best, most] = [part, held];
    }
    return best;
  }

  // `failed` is a Set of nodes; `cut` and `added` are lists of pairs.
  function whatIf(nodes, { failed, cut, added }) {
    const served = (some, neighbours, wanted) =>
      nodes.some(({ gateway }) => gateway)
        ? flood(some.filter(({ gateway }) => gateway), neighbours)
        : mainPart(some, neighbours, wanted);
    const up = nodes.filter(({ down }) => !down);
    const before = served(up, working, () => true);

    const left = up.filter((node) => !failed.has(node));
    const around = new Map(left.map((node) => [node, new Set(node.neighbours)]));
    const bothWays = (pairs) => pairs.flatMap(([a, b]) => [[a, b], [b, a]]);
    for (const [a, b] of bothWays(cut)) around.get(a)?.delete(b);
    for (const [a, b] of bothWays(added)) around.get(a)?.add(b);
    const neighbours = (node) => [...around.get(node)].filter((other) => around.has(other));
    const after = served(left, neighbours, (node) => before.has(node));
    return {
      lost: left.filter((node) => before.has(node) && !after.has(node)),
      gained: left.filter((node) => !before.has(node) && after.has(node)),
      still: left.filter((node) => !before.has(node) && !after.has(node)),
    };
  }

  // Hopcroft and Tarjan's depth-first search, without recursion. Returns, for each node reached,
  // the sizes of the subtrees that reach the root only through it.
  function hanging(root, neighbours) {
    const visits = new Map();
    const visit = (node) => {
      const at = visits.size;
      return visits.set(node, { at, low: at, size: 1, pieces: [], rest: neighbours(node) }).get(node);
    };
    const path = [visit(root)];
    while (path.length) {
      const here = path.at(-1);
      const { value: next, done } = here.rest.next();
      if (!done && visits.has(next)) here.low = Math.min(here.low, visits.get(next).at);
      else if (!done) path.push(visit(next));
      else if (path.pop() && path.length) {
        const parent = path.at(-1);
        parent.low = Math.min(parent.low, here.low);
        parent.size += here.size;
        if (here.low >= parent.at) parent.pieces.push(here.size);
      }
    }
    return [...visits].map(([node, { pieces }]) => [node, pieces]);
  }

  // How many others each node's failure cuts off: from the gateways, or else from the largest
  // piece that is left of its own part.
  function cuts(nodes) {
    const sum = (sizes) => sizes.reduce((a, b) => a + b, 0);
    const counts = new Map();
    if (nodes.some(({ gateway }) => gateway)) {
      const internet = { neighbours: nodes.filter(({ gateway, down }) => gateway && !down) };
      const neighbours = (node) => [...working(node), ...(node.gateway ? [internet] : [])].values();
      for (const [node, pieces] of hanging(internet, neighbours)) counts.set(node, sum(pieces));
      return counts;
    }
    for (const root of nodes) {
      const part = root.down || counts.has(root) ? [] : hanging(root, (node) => working(node).values());
      const others = part.length - 1;
      for (const [node, pieces] of part) {
        counts.set(node, others - pieces.reduce((a, b) => Math.max(a, b), others - sum(pieces)));
      }
    }
    return counts;
  }

  return { whatIf, cuts };
})();
