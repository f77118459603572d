// Draws the scenes of scene.py.
const MARGIN = { left: 56, right: 20, top: 10, bottom: 40 };
const INK = "#1a1a1a", STROKED = "x+XP*|";

function valueAt(axis, share) {
  return axis.log ? axis.low * (axis.high / axis.low) ** share : axis.low + share * (axis.high - axis.low);
}

function shareOf(axis, value) {
  return axis.log ? Math.log(value / axis.low) / Math.log(axis.high / axis.low) : (value - axis.low) / (axis.high - axis.low);
}

function sharpened(canvas, width, height) {
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = "round";
  return pen;
}

function drawMarker(pen, look, x, y) {
  const r = look.size * (look.marker === "." ? 0.33 : 0.66);
  const corners = { s: [4, 0.5], D: [4, 0], d: [4, 0], "^": [3, -0.75], v: [3, 0.75], ">": [3, 0], "<": [3, 1.5] }[look.marker];
  pen.beginPath();
  if (STROKED.includes(look.marker)) {
    const [a, b] = "xX".includes(look.marker) ? [r, r] : [r, 0];
    pen.moveTo(x - a, y - b); pen.lineTo(x + a, y + b); pen.moveTo(x + b, y - a); pen.lineTo(x - b, y + a);
  } else if (corners) {
    for (let k = 0; k < corners[0]; k++) {
      const angle = (2 * Math.PI * (k + corners[1])) / corners[0];
      pen.lineTo(x + 1.2 * r * Math.cos(angle), y + 1.2 * r * Math.sin(angle));
    }
    pen.closePath();
  } else pen.arc(x, y, r, 0, 2 * Math.PI);
  pen.fillStyle = look.half ? "#fff" : look.fill;
  pen.fill();
  if (look.marker !== ".") pen.stroke();
  if (look.half) {
    pen.beginPath(); pen.arc(x, y, r, Math.PI / 2, 1.5 * Math.PI); pen.fillStyle = look.fill; pen.fill();
  }
}

function drawLine(pen, look, xs, ys, marked = xs.keys()) {
  pen.strokeStyle = look.colour;
  if (look.width) {
    pen.lineWidth = 1.25 * look.width;
    pen.setLineDash(look.dashes.map((length) => length * pen.lineWidth));
    pen.beginPath();
    xs.forEach((x, k) => isNaN(x + ys[k]) || pen[k && !isNaN(xs[k - 1] + ys[k - 1]) ? "lineTo" : "moveTo"](x, ys[k]));
    pen.stroke();
    pen.setLineDash([]);
  }
  pen.lineWidth = 1.4;
  pen.strokeStyle = STROKED.includes(look.marker) ? look.colour : INK;
  if (look.marker) for (const k of marked) if (!isNaN(xs[k] + ys[k])) drawMarker(pen, look, xs[k], ys[k]);
}

class Plot {
  constructor(id, onClick) {
    this.canvas = document.getElementById(id);
    this.legend = document.getElementById(`${id}-legend`);
    new ResizeObserver(() => this.paint()).observe(this.canvas);
    this.canvas.addEventListener("click", (event) => {
      const x = (event.offsetX - MARGIN.left) / this.width, y = 1 - (event.offsetY - MARGIN.top) / this.height;
      if (onClick && this.scene && Math.min(x, y) >= 0 && Math.max(x, y) <= 1) onClick(valueAt(this.scene.x, x), valueAt(this.scene.y, y));
    });
  }

  show(scene) {
    this.scene = scene;
    this.paint();
    const listed = JSON.stringify(scene?.legend ?? []);
    if (listed === this.listed) return;
    this.listed = listed;
    this.legend.replaceChildren(...(scene?.legend ?? []).map((look) => {
      const item = document.createElement("li"), swatch = document.createElement("canvas"), pen = sharpened(swatch, 24, 14);
      if (look.patch) {
        pen.fillStyle = look.patch; pen.fillRect(1, 1, 22, 12); pen.lineWidth = 0.5; pen.strokeRect(1, 1, 22, 12);
      } else drawLine(pen, look, [0, 12, 24], [7, 7, 7], [1]);
      item.append(swatch, look.label);
      return item;
    }));
  }

  paint() {
    const { clientWidth, clientHeight } = this.canvas, pen = sharpened(this.canvas, clientWidth, clientHeight), scene = this.scene;
    this.width = clientWidth - MARGIN.left - MARGIN.right;
    this.height = clientHeight - MARGIN.top - MARGIN.bottom;
    if (!scene) return;
    const across = (share) => MARGIN.left + (share ?? NaN) * this.width, up = (share) => MARGIN.top + (1 - (share ?? NaN)) * this.height;
    const clipped = (slack, draw) => {
      pen.save(); pen.beginPath();
      pen.rect(MARGIN.left - slack, MARGIN.top - slack, this.width + 2 * slack, this.height + 2 * slack);
      pen.clip(); draw(); pen.restore();
    };
    if (scene.raster) clipped(0, () => this.paintRaster(pen, scene.raster, across, up));
    if (scene.arrows) clipped(0, () => this.paintArrows(pen, scene.arrows, across, up));
    this.paintAxes(pen, across, up);
    for (const line of scene.lines) clipped(line.clip ? 0 : 8, () => drawLine(pen, line, line.points[0].map(across), line.points[1].map(up)));
    if (this.mark) clipped(8, () => this.paintMark(pen, across, up));
  }

  paintRaster(pen, { width, height, corners, pixels }, across, up) {
    const image = Object.assign(document.createElement("canvas"), { width, height });
    const bytes = Uint8ClampedArray.from(atob(pixels), (c) => c.charCodeAt(0)), [[left, low], [right, high]] = corners;
    image.getContext("2d").putImageData(new ImageData(bytes, width, height), 0, 0);
    pen.imageSmoothingEnabled = false;
    pen.drawImage(image, across(left), up(high), across(right) - across(left), up(low) - up(high));
  }

  paintArrows(pen, [xs, ys, us, vs], across, up) {
    pen.strokeStyle = "#00000038";
    pen.beginPath();
    xs.forEach((x, k) => {
      if (us[k] === null) return;
      const angle = Math.atan2(-vs[k] * this.height, us[k] * this.width);
      const to = (turn, length) => [across(x) + length * Math.cos(angle + turn), up(ys[k]) + length * Math.sin(angle + turn)];
      pen.moveTo(...to(0, -6)); pen.lineTo(...to(0, 6)); pen.moveTo(...to(0.8, 3.4)); pen.lineTo(...to(0, 6)); pen.lineTo(...to(-0.8, 3.4));
    });
    pen.stroke();
  }

  paintAxes(pen, across, up) {
    const { x, y } = this.scene;
    Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: INK, strokeStyle: INK, textAlign: "center", textBaseline: "middle" });
    pen.beginPath(); pen.moveTo(across(0), up(1)); pen.lineTo(across(0), up(0)); pen.lineTo(across(1), up(0));
    for (const [share, label] of x.ticks) {
      pen.moveTo(across(share), up(0)); pen.lineTo(across(share), up(0) + 4); pen.fillText(label, across(share), up(0) + 15);
    }
    pen.fillText(x.name, across(0.5), up(0) + 32);
    pen.save(); pen.translate(8, up(0.5)); pen.rotate(-Math.PI / 2); pen.fillText(y.name, 0, 0); pen.restore();
    pen.textAlign = "right";
    for (const [share, label] of y.ticks) {
      pen.moveTo(across(0), up(share)); pen.lineTo(across(0) - 4, up(share)); pen.fillText(label, across(0) - 8, up(share), 34);
    }
    pen.stroke();
  }

  paintMark(pen, across, up) {
    const x = across(shareOf(this.scene.x, this.mark[0]));
    Object.assign(pen, { strokeStyle: "#b3261e", lineWidth: 2 });
    pen.beginPath();
    if (this.mark.length > 1) pen.arc(x, up(shareOf(this.scene.y, this.mark[1])), 6, 0, 2 * Math.PI);
    else { pen.moveTo(x, up(0)); pen.lineTo(x, up(1)); }
    pen.stroke();
  }
}
