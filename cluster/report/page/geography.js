// Where the nodes go on the geographic map: Mercator's projection, with north at the top.
//
// Many operators give no position, and some a wrong one. A node without one stands beside a
// neighbour that it reaches by radio or cable, or else has no place. A far one keeps its place,
// but does not decide what the map opens with.
"use strict";

class Geography {
  static RADIUS = 6371008.8; // of the Earth, in metres
  static NEAR = 20000; // metres from the middle, within which no node counts as far
  static RADIANS = Math.PI / 180;

  // Metres on the great circle between two [latitude, longitude].
  static distance(from, to) {
    const [a, b, c, d] = [...from, ...to].map((degrees) => degrees * Geography.RADIANS);
    const half = Math.sin((c - a) / 2) ** 2 + Math.cos(a) * Math.cos(c) * Math.sin((d - b) / 2) ** 2;
    return 2 * Geography.RADIUS * Math.asin(Math.min(1, Math.sqrt(half)));
  }

  constructor(nodes, links) {
    const { RADIANS, NEAR, RADIUS, distance } = Geography;
    const quantile = (values, share) => values.sort((a, b) => a - b)[Math.floor(share * (values.length - 1))];
    this.located = nodes.filter(({ position }) => position);
    const middle = [0, 1].map((k) => quantile(this.located.map(({ position }) => position[k]), 0.5));
    const away = ({ position }) => distance(position, middle);
    const usual = quantile(this.located.map(away), 0.9) ?? 0;
    this.far = new Set(this.located.filter((node) => away(node) > Math.max(NEAR, 1.5 * usual)));

    // In radians. As in the layout by hops, a unit is about the room that one node has.
    this.unit = Math.max(usual, 100) / RADIUS / Math.sqrt(this.located.length || 1);
    this.places = new Map();
    for (const node of this.located) {
      const [latitude, longitude] = node.position;
      const east = ((longitude - middle[1] + 540) % 360) - 180;
      const north = Math.asinh(Math.tan(Math.max(-85, Math.min(85, latitude)) * RADIANS));
      this.places.set(node, { x: (east * RADIANS) / this.unit, y: -north / this.unit });
    }
    this.guess(nodes, links);
    this.fanOut();
  }

  // A tunnel says nothing of where its ends are, and a gateway is often in a data centre.
  guess(nodes, links) {
    const nearby = new Map(nodes.map((node) => [node, []]));
    for (const [a, b] of links.filter(({ kind }) => kind !== "tunnel")) {
      nearby.get(a).push(b);
      nearby.get(b).push(a);
    }
    for (const [node, { x, y, beside = node }] of this.places) {
      for (const other of node.gateway ? [] : nearby.get(node)) {
        if (this.places.has(other) || other.gateway) continue;
        this.places.set(other, { x, y, beside });
        if (this.far.has(node)) this.far.add(other);
      }
    }
  }

  // Nodes in one spot go on a spiral round it, so that each can be chosen at some zoom.
  fanOut() {
    const taken = new Map();
    for (const place of this.places.values()) {
      const spot = `${place.x} ${place.y}`;
      const turn = taken.get(spot) ?? 0;
      taken.set(spot, turn + 1);
      place.aside = [Math.cos, Math.sin].map((f) => Math.sqrt(turn) * f(2.4 * turn));
    }
  }

  // Mercator's scale changes with the latitude.
  metresPerUnit(y) {
    return (Geography.RADIUS * this.unit) / Math.cosh(Math.min(3.2, Math.abs(y * this.unit)));
  }
}
