// Where the nodes go. Nothing here touches the page, and equal input gives equal positions.
//
// Each component starts from pivot MDS (Brandes and Pich, 2006) and is refined by stochastic
// gradient descent on its stress (Zheng, Pawar and Goodman, 2018). Overlaps are then pushed
// apart, and the components are packed. The unit is the length of a link between small nodes.
"use strict";

const Layout = (() => {
  const ALL_PAIRS_UP_TO = 1000; // nodes; a larger component is held in shape by pivots alone
  const PIVOTS = 40;
  const ROUNDS = 24;
  const SPACING = 0.8; // between any two nodes

  function seeded() {
    let state = 1;
    return () => (state = (state * 48271) % 2147483647) / 2147483647;
  }

  // Returns {ids, neighbours} for each component, the largest first. Neighbours are indices.
  function components(adjacent) {
    const index = new Map();
    const found = [];
    for (const start of adjacent.keys()) {
      if (index.has(start)) continue;
      const ids = [start];
      index.set(start, 0);
      for (const id of ids) {
        for (const other of adjacent.get(id)) {
          if (!index.has(other)) index.set(other, ids.push(other) - 1);
        }
      }
      found.push({ ids, neighbours: ids.map((id) => adjacent.get(id).map((n) => index.get(n))) });
    }
    return found.sort((a, b) => b.ids.length - a.ids.length);
  }

  // A hub's links are longer, which makes room for its neighbours.
  function linkLengths(neighbours) {
    const root = neighbours.map((list) => Math.sqrt(list.length));
    const length = (a, b) => Math.min(5, Math.max(1, 0.36 * (root[a] + root[b])));
    return neighbours.map((list, a) => list.map((b) => length(a, b)));
  }

  // Bellman-Ford with a queue: lengths differ little, so few nodes are visited twice.
  function distancesFrom(source, neighbours, lengths) {
    const distance = new Float64Array(neighbours.length).fill(Infinity);
    const waiting = new Uint8Array(neighbours.length);
    const queue = [source];
    distance[source] = 0;
    for (let head = 0; head < queue.length; head++) {
      const a = queue[head];
      waiting[a] = 0;
      for (let k = 0; k < neighbours[a].length; k++) {
        const b = neighbours[a][k];
        if (distance[a] + lengths[a][k] >= distance[b] - 1e-9) continue;
        distance[b] = distance[a] + lengths[a][k];
        if (!waiting[b]) queue.push(b);
        waiting[b] = 1;
      }
    }
    return distance;
  }

  // Each pivot is the node farthest from those before it.
  function choosePivots(neighbours, lengths) {
    const nearest = new Float64Array(neighbours.length).fill(Infinity);
    const pivots = [];
    for (let node = 0; pivots.length < Math.min(PIVOTS, neighbours.length); ) {
      const distance = distancesFrom(node, neighbours, lengths);
      pivots.push({ node, distance });
      distance.forEach((d, i) => (nearest[i] = Math.min(nearest[i], d)));
      nearest.forEach((d, i) => (node = d > nearest[node] ? i : node));
    }
    return pivots;
  }

  const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
  const mean = (a) => a.reduce((sum, value) => sum + value, 0) / a.length;

  function pivotMds(pivots, random) {
    const rows = pivots.map(({ distance }) => {
      const squares = distance.map((d) => d * d);
      const middle = mean(squares);
      return squares.map((value) => value - middle);
    });
    const middles = rows[0].map((_, i) => mean(rows.map((row) => row[i])));
    for (const row of rows) row.forEach((_, i) => (row[i] -= middles[i]));
    const product = rows.map((a) => rows.map((b) => dot(a, b)));
    const axes = [];
    while (axes.length < 2) {
      let axis = rows.map(random);
      for (let step = 0; step < 50; step++) {
        axis = product.map((row) => dot(row, axis));
        for (const other of axes) {
          const shared = dot(axis, other);
          axis = axis.map((value, i) => value - shared * other[i]);
        }
        const norm = Math.sqrt(dot(axis, axis)) || 1;
        axis = axis.map((value) => value / norm);
      }
      axes.push(axis);
    }
    const [x, y] = axes.map((axis) => middles.map((_, i) => dot(axis, rows.map((row) => row[i]))));
    const scale = extent(pivots[0].distance).size / (extent(x).size || 1);
    return [x, y].map((values) => values.map((v) => v * scale + 0.2 * random()));
  }

  function extent(values) {
    let [low, high] = [Infinity, -Infinity];
    for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
    return { low, size: high - low };
  }

  // Returns rows of (a, b, wanted distance, weight, how much b yields), shuffled, in one array.
  function stressTerms(neighbours, lengths, pivots, random) {
    const count = neighbours.length;
    const terms = [];
    for (let a = 0; a < count; a++) {
      if (count <= ALL_PAIRS_UP_TO) {
        const d = distancesFrom(a, neighbours, lengths);
        for (let b = 0; b < a; b++) terms.push(a, b, d[b], 1 / (d[b] * d[b]), 1);
        continue;
      }
      for (const { node, distance } of pivots) {
        if (node !== a) terms.push(a, node, distance[a], 1 / (distance[a] * distance[a]), 0);
      }
      neighbours[a].forEach((b, k) => {
        const d = lengths[a][k];
        if (b < a) terms.push(a, b, d, 1 / (d * d), 1);
        // A few other neighbours of b stand in for all the nodes at two hops.
        for (let draw = 0; draw < 3; draw++) {
          const pick = Math.floor(random() * neighbours[b].length);
          const [c, far] = [neighbours[b][pick], d + lengths[b][pick]];
          if (c !== a) terms.push(a, c, far, 1 / (far * far), 1);
        }
      });
    }
    const rows = Float32Array.from(terms);
    for (let i = rows.length - 5; i > 0; i -= 5) {
      const j = 5 * Math.floor(random() * (i / 5 + 1));
      for (let k = 0; k < 5; k++) {
        const held = rows[i + k];
        rows[i + k] = rows[j + k];
        rows[j + k] = held;
      }
    }
    return rows;
  }

  function reduceStress(x, y, terms, firstStep) {
    for (let round = 0; round < ROUNDS; round++) {
      const step = firstStep * (0.05 / firstStep) ** (round / (ROUNDS - 1));
      for (let t = 0; t < terms.length; t += 5) {
        const a = terms[t] | 0;
        const b = terms[t + 1] | 0;
        const dx = x[a] - x[b];
        const dy = y[a] - y[b];
        const apart = Math.sqrt(dx * dx + dy * dy) || 1e-6;
        const move = (Math.min(1, step * terms[t + 3]) * (apart - terms[t + 2])) / (2 * apart);
        x[a] -= move * dx;
        y[a] -= move * dy;
        x[b] += move * dx * terms[t + 4];
        y[b] += move * dy * terms[t + 4];
      }
    }
  }

  // Turns the drawing so that its long axis is level, and widens one too small for its nodes.
  function level(x, y) {
    const [cx, cy] = [mean(x), mean(y)];
    const [u, v] = [x.map((value) => value - cx), y.map((value) => value - cy)];
    const angle = Math.atan2(2 * dot(u, v), dot(u, u) - dot(v, v)) / 2;
    const spread = (dot(u, u) + dot(v, v)) / x.length || 1;
    const scale = Math.max(1, SPACING * Math.sqrt((0.3 * x.length) / spread));
    const [cos, sin] = [scale * Math.cos(angle), scale * Math.sin(angle)];
    u.forEach((_, i) => ([x[i], y[i]] = [u[i] * cos + v[i] * sin, v[i] * cos - u[i] * sin]));
  }

  function separate(x, y) {
    const ROW = 4099; // cells that share a key only cost a few more comparisons
    for (let round = 0, crowded = true; crowded && round < 40; round++) {
      const cells = new Map();
      crowded = false;
      for (let a = 0; a < x.length; a++) {
        const key = Math.floor(x[a] / SPACING) * ROW + Math.floor(y[a] / SPACING);
        for (let near = 0; near < 9; near++) {
          const cell = cells.get(key + ((near % 3) - 1) * ROW + Math.floor(near / 3) - 1);
          for (let k = 0; cell && k < cell.length; k++) {
            const b = cell[k];
            const dx = x[a] - x[b] || 1e-3;
            const dy = y[a] - y[b];
            const apart = Math.sqrt(dx * dx + dy * dy);
            if (apart >= 0.95 * SPACING) continue;
            const move = (0.6 * (SPACING - apart)) / apart;
            x[a] += move * dx;
            y[a] += move * dy;
            x[b] -= move * dx;
            y[b] -= move * dy;
            crowded = true;
          }
        }
        if (cells.has(key)) cells.get(key).push(a);
        else cells.set(key, [a]);
      }
    }
  }

  function shape({ ids, neighbours }) {
    if (ids.length <= 2) return { ids, x: ids.map((_, i) => i), y: ids.map(() => 0) };
    const random = seeded();
    const lengths = linkLengths(neighbours);
    const pivots = choosePivots(neighbours, lengths);
    const [x, y] = pivotMds(pivots, random);
    const reach = extent(pivots[1].distance).size;
    reduceStress(x, y, stressTerms(neighbours, lengths, pivots, random), (reach * reach) / 4);
    level(x, y);
    separate(x, y);
    return { ids, x, y };
  }

  // Drops each box in turn to the first place where a strip of this width has room for it.
  function stack(boxes, width) {
    const skyline = new Array(width).fill(0);
    const corners = boxes.map(({ w, h }) => {
      let best = { left: 0, top: Infinity };
      for (let left = 0; left + w <= width; left++) {
        let top = 0;
        for (let i = left; i < left + w && top < best.top; i++) top = Math.max(top, skyline[i]);
        if (top < best.top) best = { left, top };
      }
      skyline.fill(best.top + h, best.left, best.left + w);
      return best;
    });
    return { corners, size: Math.max(width / 1.4, extent([0, ...skyline]).size) };
  }

  function pack(shapes, positions) {
    const CELL = 1.2;
    const boxes = shapes.map(({ ids, x, y }) => {
      const [across, down, margin] = [extent(x), extent(y), ids.length > 2 ? 2 : 1];
      const [w, h] = [across, down].map(({ size }) => Math.ceil(size / CELL) + margin);
      return { across, down, w, h };
    });
    const widest = boxes.reduce((most, { w }) => Math.max(most, w), 1);
    const side = Math.sqrt(boxes.reduce((sum, { w, h }) => sum + w * h, 0));
    const { corners } = [1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.7]
      .map((factor) => stack(boxes, Math.max(widest, Math.ceil(factor * side))))
      .reduce((best, other) => (other.size < best.size ? other : best));
    shapes.forEach(({ ids, x, y }, k) => {
      const { across, down, w, h } = boxes[k];
      const dx = (corners[k].left + w / 2) * CELL - across.low - across.size / 2;
      const dy = (corners[k].top + h / 2) * CELL - down.low - down.size / 2;
      ids.forEach((id, i) => positions.set(id, { x: x[i] + dx, y: y[i] + dy }));
    });
  }

  // The first free place on a spiral round the centre.
  function freePlace(centre, positions) {
    const taken = [...positions.values()];
    for (let turn = 0; ; turn++) {
      const radius = 0.5 * Math.sqrt(turn);
      const x = centre.x + radius * Math.cos(2.4 * turn);
      const y = centre.y + radius * Math.sin(2.4 * turn);
      if (taken.every((p) => (p.x - x) ** 2 + (p.y - y) ** 2 >= 1)) return { x, y };
    }
  }

  function extend(adjacent, newcomers, positions) {
    const waiting = new Set(newcomers);
    const placed = (id) => adjacent.get(id).flatMap((other) => positions.get(other) ?? []);
    while (waiting.size) {
      const id = [...waiting].find((node) => placed(node).length) ?? [...waiting][0];
      const near = placed(id);
      const rightmost = [...positions.values()].reduce((a, b) => (b.x > a.x ? b : a));
      const centre = near.length
        ? { x: mean(near.map((p) => p.x)), y: mean(near.map((p) => p.y)) }
        : { x: rightmost.x + 1.5, y: rightmost.y };
      positions.set(id, freePlace(centre, positions));
      waiting.delete(id);
    }
  }

  // `positions` maps id to {x, y}. A node in `previous` stays where it is, even if it left and
  // came back, and new nodes go beside their neighbours. If most are new, all are laid out afresh.
  function place(ids, links, previous = new Map()) {
    const adjacent = new Map([...ids].sort().map((id) => [id, []]));
    for (const [a, b] of links) {
      adjacent.get(a).push(b);
      adjacent.get(b).push(a);
    }
    for (const list of adjacent.values()) list.sort();
    const newcomers = [...adjacent.keys()].filter((id) => !previous.has(id));
    const afresh = 2 * newcomers.length > ids.length;
    const positions = new Map(afresh ? [] : previous);
    if (afresh) pack(components(adjacent).map(shape), positions);
    else extend(adjacent, newcomers, positions);
    return { positions, afresh };
  }

  return { place, extent };
})();
