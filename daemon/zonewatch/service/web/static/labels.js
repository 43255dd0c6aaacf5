// Puts the diagram's labels where they cover least. One that finds no room is left out, unless it must be seen.

import { svg } from "./dom.js";

const CELL_PX = 4;
const HEIGHT_PX = 13;
const LINE = 1;
const SOLID = 40;

const ruler = new OffscreenCanvas(1, 1).getContext("2d");

export class Labels {
  #cost = new Map();
  #wanted = [];

  constructor(width, height) {
    Object.assign(this, { width, height });
    ruler.font = `600 11px ${getComputedStyle(document.body).fontFamily}`;
  }

  #cells({ x, y }, width, height) {
    const cells = [];
    for (let i = Math.round((x - width / 2) / CELL_PX); i <= Math.round((x + width / 2) / CELL_PX); i++) {
      for (let j = Math.round((y - height / 2) / CELL_PX); j <= Math.round((y + height / 2) / CELL_PX); j++) cells.push(i * 65536 + j);
    }
    return cells;
  }

  block(point, width, height = width, cost = SOLID) {
    for (const cell of this.#cells(point, width, height)) this.#cost.set(cell, Math.max(cost, this.#cost.get(cell) ?? 0));
  }

  line(a, b) {
    const steps = Math.min(400, Math.hypot(b.x - a.x, b.y - a.y) / CELL_PX);
    for (let n = 0; n <= steps; n++) this.block({ x: a.x + ((b.x - a.x) * n) / steps, y: a.y + ((b.y - a.y) * n) / steps }, 0, 0, LINE);
  }

  /** `spots(width)` gives the places for its centre, best first. Rank 0 is always shown, and higher ones come later. */
  want(text, style, rank, spots) {
    this.#wanted.push({ text, style, rank, spots });
  }

  /** Places all around a point. */
  static around({ x, y }, gap = 9) {
    return (width) => {
      const [dx, dy] = [width / 2 + gap + 2, HEIGHT_PX / 2 + gap];
      const near = [[0, -dy], [0, dy], [dx, 0], [-dx, 0], [dx - 6, 3 - dy], [6 - dx, 3 - dy], [dx - 6, dy - 3], [6 - dx, dy - 3]];
      const far = [[0, -dy - 8], [0, dy + 8], [dx + 10, 0], [-dx - 10, 0]];
      return [...near, ...far].map(([right, down]) => ({ x: x + right, y: y + down }));
    };
  }

  draw() {
    return this.#wanted.sort((a, b) => a.rank - b.rank).map(({ text, style, rank, spots }) => {
      const width = ruler.measureText(text).width + (style.includes("tag") ? 8 : 0);
      const isOff = ({ x, y }) => x < width / 2 || x > this.width - width / 2 || y < HEIGHT_PX / 2 || y > this.height - HEIGHT_PX / 2;
      const costOf = (spot) => this.#cells(spot, width - 2, HEIGHT_PX - 4).reduce((sum, cell) => sum + (this.#cost.get(cell) ?? 0), 0);
      const [best] = spots(width).map((spot, n) => ({ ...spot, cost: costOf(spot) + n / 2 + (isOff(spot) ? 9 * SOLID : 0) })).sort((a, b) => a.cost - b.cost);
      // A figure that lies across another line would be read as that line's.
      if (rank > 0 && best.cost >= (rank === 1 ? 3 * SOLID : 6 * LINE)) return null;
      this.block(best, width, HEIGHT_PX - 2);
      return svg("g", { class: `label ${style}` },
        style.includes("tag") && svg("rect", { x: best.x - width / 2, y: best.y - 8, width, height: 16, rx: 3 }),
        svg("text", { x: best.x, y: best.y }, text));
    });
  }
}
