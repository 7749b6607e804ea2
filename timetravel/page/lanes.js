// The lanes: one for each actor that has a turn in view, with an arrow to each turn from its cause.
import {call, grouped, visible} from './panel.js';

const LANE = 24, AXIS = 24, SPAN_MIN = 6, SPAN_MAX = 5000, ARROWS_MAX = 600, DRAG_PIXELS = 4, LABEL_MAX = 220;

const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

// Each kind of message gets the next of a well-spread series of hues, none of which is the crash's red.
const hues = new Map();
const hue = name => hues.get(name) || hues.set(name, 35 + (175 + hues.size * 179) % 290).get(name);

export class Lanes {
  // `source` has turnAt(number), passes(actor), moved() and choose(number).
  constructor(canvas, overview, source) {
    Object.assign(this, {canvas, overview, source, from: overview.first_turn, top: 0, chosen: 0, rows: new Map()});
    this.span = clamp(Math.round(canvas.clientWidth / 24), SPAN_MIN, 60);
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.addEventListener('wheel', event => this.onWheel(event), {passive: false});
    canvas.onpointerdown = event => {
      this.drag = {x: event.offsetX, y: event.offsetY, from: this.from, top: this.top};
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = event => this.onMove(event);
    canvas.onpointerup = event => {
      const turn = this.drag && !this.drag.moved && this.turnUnder(event);
      this.drag = null;
      if (turn)
        source.choose(turn.turn);
    };
  }

  get gutter() { return Math.min(130, this.canvas.clientWidth / 4); }
  get pitch() { return (this.canvas.clientWidth - this.gutter) / this.span; }
  x(turn) { return this.gutter + (turn - this.from) * this.pitch; }
  y(actor) { return AXIS + (this.rows.get(actor.id) + 0.5) * LANE - this.top; }

  onWheel(event) {
    event.preventDefault();
    if (event.ctrlKey || event.metaKey)
      return this.zoom(Math.exp(event.deltaY / 300), this.from + (event.offsetX - this.gutter) / this.pitch);
    this.top += event.shiftKey ? 0 : event.deltaY;
    this.pan(this.from + (event.deltaX || (event.shiftKey ? event.deltaY : 0)) / this.pitch);
  }

  onMove(event) {
    const drag = this.drag, turn = this.turnUnder(event);
    this.canvas.title = turn ? visible(`${grouped(turn.turn)}: ${turn.actor.name} \u2190 ${call(turn)}`) : '';
    if (!drag || (!drag.moved && Math.hypot(event.offsetX - drag.x, event.offsetY - drag.y) < DRAG_PIXELS))
      return;
    drag.moved = true;
    this.top = drag.top + drag.y - event.offsetY;
    this.pan(drag.from + (drag.x - event.offsetX) / this.pitch);
  }

  // The nearest in the lane under the pointer, if that is near; or else the one in its column.
  turnUnder({offsetX, offsetY}) {
    const distance = turn => Math.abs(this.x(turn.turn + 0.5) - offsetX), turns = offsetX < this.gutter ? [] : this.inView();
    return turns.filter(turn => Math.abs(this.y(turn.actor) - offsetY) <= LANE / 2 && distance(turn) < this.pitch + 8)
      .sort((a, b) => distance(a) - distance(b))[0] || turns.find(turn => distance(turn) <= this.pitch / 2);
  }

  pan(from) {
    const {first_turn: first, last_turn: last} = this.overview;
    this.from = clamp(from, first, Math.max(first, last + 1 - this.span * 0.9));
    this.source.moved();
    this.draw();
  }

  zoom(factor, pivot = clamp(this.chosen + 0.5, this.from, this.from + this.span)) {
    const share = (pivot - this.from) / this.span;
    this.span = clamp(this.span * factor, SPAN_MIN, SPAN_MAX);
    this.following = true;
    this.pan(pivot - share * this.span);
  }

  reveal(turn) {
    this.chosen = turn;
    this.following = true;
    this.pan(turn < this.from + 1 || turn > this.from + this.span - 2 ? turn - this.span * 0.6 : this.from);
  }

  inView() {
    const turns = [];
    for (let number = Math.floor(this.from); number < this.from + this.span; number++)
      turns.push(this.source.turnAt(number));
    return turns.filter(turn => turn && this.source.passes(turn.actor));
  }

  arrange(turns) {
    const actors = Array.from(new Map(turns.map(turn => [turn.actor.id, turn.actor])).values()).sort((a, b) => a.id - b.id);
    const room = this.canvas.clientHeight - AXIS, chosen = this.source.turnAt(this.chosen);
    this.rows = new Map(actors.map((actor, row) => [actor.id, row]));
    if (this.following && chosen && this.rows.has(chosen.actor.id)) {
      const top = this.rows.get(chosen.actor.id) * LANE;
      this.top = clamp(this.top, top + 2 * LANE - room, top - LANE);
    }
    this.top = clamp(this.top, 0, Math.max(0, actors.length * LANE - room));
    return actors;
  }

  draw() {
    const {canvas} = this, pen = canvas.getContext('2d'), style = getComputedStyle(canvas), turns = this.inView();
    const actors = this.arrange(turns);
    this.following = this.following && !this.source.isLoaded();
    this.colour = name => style.getPropertyValue('--' + name);
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = '12px system-ui, sans-serif';
    pen.textBaseline = 'middle';
    const shown = actors.filter(actor => this.y(actor) > 0 && this.y(actor) < canvas.clientHeight + LANE);
    pen.fillStyle = this.colour('shade');
    for (const actor of shown.filter(actor => this.rows.get(actor.id) % 2 === 0))
      pen.fillRect(0, this.y(actor) - LANE / 2, canvas.clientWidth, LANE);
    this.drawLandmarks(pen);
    this.drawArrows(pen, turns);
    turns.sort((a, b) => (a.turn === this.chosen) - (b.turn === this.chosen)).forEach(turn => this.drawTurn(pen, turn));
    this.drawFrame(pen, shown, actors.length);
  }

  drawLandmarks(pen) {
    const {snapshots, gaps, branch} = this.overview, height = this.canvas.clientHeight;
    const marks = [...snapshots.map(each => [each.turn, 'snapshot', 'faint']), ...gaps.map(each => [each.first_turn, 'gap', 'bad']),
      ...branch ? [[branch.turn, 'leaves its parent', 'branch']] : []];
    for (const [turn, words, colour] of marks.filter(([turn]) => turn >= this.from && turn < this.from + this.span)) {
      pen.fillStyle = this.colour(colour);
      pen.fillRect(this.x(turn) - 1, AXIS, 2, height);
      pen.fillText(words, this.x(turn) + 5, height - 10);
    }
    pen.fillStyle = this.colour('chosen');
    pen.globalAlpha = 0.13;
    pen.fillRect(this.x(this.chosen), AXIS, Math.max(this.pitch, 2), height);
    pen.globalAlpha = 1;
  }

  drawArrows(pen, turns) {
    const chain = new Set();
    for (let turn = this.source.turnAt(this.chosen); turn && turn.turn >= this.from; turn = this.source.turnAt(turn.cause))
      chain.add(turn.turn);
    for (const turn of turns) {
      const cause = this.source.turnAt(turn.cause), strong = chain.has(turn.turn) || turn.cause === this.chosen;
      if (!cause || !this.rows.has(cause.actor.id) || (!strong && turns.length > ARROWS_MAX))
        continue;
      const x0 = this.x(cause.turn + 0.5), y0 = this.y(cause.actor), x1 = this.x(turn.turn + 0.08), y1 = this.y(turn.actor);
      const angle = Math.atan2(y1 - y0, x1 - x0), head = strong ? 7 : 5;
      pen.strokeStyle = this.colour(strong ? 'chosen' : 'faint');
      pen.globalAlpha = strong ? 1 : 0.3;
      pen.lineWidth = strong ? 1.6 : 1;
      pen.beginPath();
      pen.moveTo(x0, y0);
      pen.lineTo(x1, y1);
      pen.moveTo(x1 - head * Math.cos(angle - 0.4), y1 - head * Math.sin(angle - 0.4));
      pen.lineTo(x1, y1);
      pen.lineTo(x1 - head * Math.cos(angle + 0.4), y1 - head * Math.sin(angle + 0.4));
      pen.stroke();
    }
    pen.globalAlpha = 1;
  }

  drawTurn(pen, turn) {
    const x = this.x(turn.turn + 0.08), y = this.y(turn.actor), width = Math.max(this.pitch * 0.84, 1.5);
    const crash = turn.turn === this.overview.last_turn && this.overview.crashed;
    pen.fillStyle = crash ? this.colour('bad') : `hsl(${hue(turn.message)} 45% 55%)`;
    pen.fillRect(x, y - 8, width, 16);
    if (turn.turn === this.chosen) {
      pen.strokeStyle = this.colour('ink');
      pen.lineWidth = 2;
      pen.strokeRect(x - 1, y - 9, width + 2, 18);
    }
    if (this.pitch < 14 && turn.turn !== this.chosen)
      return;
    const end = Math.min(x + LABEL_MAX, this.canvas.clientWidth);
    let next = turn.turn + 1;
    while (this.x(next) < end && (this.source.turnAt(next) || {actor: {}}).actor.id !== turn.actor.id)
      next++;
    const room = Math.min(this.x(next), end) - x - width - 7;
    pen.fillStyle = this.colour(turn.turn === this.chosen ? 'ink' : 'faint');
    pen.fillText(this.fit(pen, turn.message, room), x + width + 4, y);
  }

  fit(pen, text, room) {
    const letters = Array.from(visible(text)).slice(0, 60);
    for (let count = letters.length; count > 2 || count === letters.length; count--) {
      const part = letters.slice(0, count).join('') + (count < letters.length ? '\u2026' : '');
      if (pen.measureText(part).width <= room || !count)
        return part;
    }
    return '';
  }

  drawFrame(pen, shown, laneCount) {
    const {clientWidth: width, clientHeight: height} = this.canvas;
    pen.fillStyle = this.colour('paper');
    pen.fillRect(0, 0, this.gutter, height);
    pen.fillStyle = this.colour('ink');
    for (const actor of shown) {
      const shared = shown.some(other => other !== actor && other.name === actor.name);
      pen.fillText(this.fit(pen, shared ? `${actor.name}#${actor.id}` : actor.name, this.gutter - 18), 14, this.y(actor));
    }
    pen.fillStyle = this.colour('paper');
    pen.fillRect(0, 0, width, AXIS);
    const least = 100 / this.pitch, power = 10 ** Math.max(Math.floor(Math.log10(least)), 0);
    const step = [1, 2, 5, 10].map(digit => digit * power).find(each => each >= least);
    pen.fillStyle = this.colour('faint');
    for (let turn = Math.ceil(this.from / step) * step; turn < this.from + this.span; turn += step) {
      pen.fillRect(this.x(turn), 6, 1, AXIS - 6);
      pen.fillText(grouped(turn), this.x(turn) + 4, AXIS / 2);
    }
    if (!laneCount && this.source.isLoaded())
      pen.fillText('No turn here. Step with the arrow keys to the next.', this.gutter + 10, AXIS + 20);
    const room = height - AXIS, share = room / (laneCount * LANE);
    if (share < 1)
      pen.fillRect(width - 5, AXIS + this.top * share, 4, Math.max(room * share, 8));
    pen.fillStyle = this.colour('line');
    pen.fillRect(this.gutter - 1, 0, 1, height);
    pen.fillRect(0, AXIS - 1, width, 1);
  }
}
