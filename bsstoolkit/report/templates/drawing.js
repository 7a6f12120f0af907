// What the pages' drawings share.
const $ = selector => document.querySelector(selector);
const all = selector => [...document.querySelectorAll(selector)];
const data = JSON.parse($("#data").textContent);
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
const style = name => getComputedStyle(document.body).getPropertyValue(name);
const [INK, SOFT, LINE, SHADE] = ["--ink", "--soft", "--line", "--shade"].map(style);

function bytesOf(text) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let k = 0; k < raw.length; k++) bytes[k] = raw.charCodeAt(k);
  return bytes;
}

// A cleared canvas, to be drawn on in CSS pixels.
function surface(canvas) {
  const {clientWidth: width, clientHeight: height} = canvas, pen = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, {font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round"});
  return {pen, width, height};
}

function write(pen, text, x, y, align = "left", colour = SOFT) {
  Object.assign(pen, {textAlign: align, fillStyle: colour}).fillText(text, x, y);
}

function fill(pen, colour, ...box) {
  Object.assign(pen, {fillStyle: colour}).fillRect(...box);
}

// The least of 1, 2, 5, 10, … that is at least `size`.
function roundUp(size) {
  const power = 10 ** Math.floor(Math.log10(size || 1));
  return +([1, 2, 5, 10].find(k => k * power >= size) * power).toPrecision(1);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step), length = Math.floor(high / step) - first + 1;
  return Array.from({length}, (_, k) => +((first + k) * step).toPrecision(12));
}

// Such as 0:07, 0:07.5 or 1:02:03.
function clock(seconds) {
  const [whole, fraction] = String(+seconds.toFixed(2)).split("."), two = n => String(n).padStart(2, 0);
  const minutes = Math.floor(whole / 60), hours = Math.floor(minutes / 60);
  return `${hours ? `${hours}:${two(minutes % 60)}` : minutes}:${two(whole % 60)}${fraction ? `.${fraction}` : ""}`;
}

// Grid lines from `top` to `bottom`, with their times below. `x` places a time.
function timeAxis(pen, x, start, stop, top, bottom, timed = true) {
  const least = (stop - start) * 60 / (x(stop) - x(start));
  const step = timed && least > 10 && [15, 30, 60, 120, 300, 600, 900, 1800, 3600].find(s => s >= least);
  for (const time of multiples(step || roundUp(least), start, stop)) {
    fill(pen, LINE, Math.round(x(time)), top, 1, bottom - top + 3);
    const align = x(time) < x(start) + 16 ? "left" : x(time) > x(stop) - 16 ? "right" : "center";
    write(pen, timed ? clock(time) : time, x(time), bottom + 11, align);
  }
}

// The pixels by which a wheel event scrolls sideways, as a touchpad or Shift makes it do.
function sidewaysScroll(event) {
  const {deltaX, deltaY, shiftKey} = event;
  const pixels = Math.abs(deltaX) > Math.abs(deltaY) ? deltaX : shiftKey * deltaY;
  if (pixels) event.preventDefault();
  return pixels;
}

// The page holds some `[start, stop]` spans of the recording, end to end. These convert between
// a place in the recording and one in what is held; a place in a gap goes to the next span.
function toHeld(spans, place) {
  return spans.reduce((sum, [start, stop]) => sum + clamp(place - start, 0, stop - start), 0);
}

function fromHeld(spans, held) {
  for (const [start, stop] of spans) {
    if (held < stop - start) return start + held;
    held -= stop - start;
  }
  return spans.at(-1)[1];
}
