// The surface in three dimensions, which a drag turns.

const RAMP = [[38, 70, 160], [40, 130, 210], [58, 185, 190], [170, 215, 130], [250, 205, 85], [240, 130, 60]];

function shade(level) {
  const place = Math.min(0.999, Math.max(0, level)) * (RAMP.length - 1);
  const [from, to, share] = [RAMP[Math.floor(place)], RAMP[Math.floor(place) + 1], place % 1];
  return `rgb(${from.map((part, i) => Math.round(part + share * (to[i] - part))).join(" ")})`;
}

/** `view` is {turn, tilt} in radians, and keeps what the user made of it. */
function drawSurface(mesh, width, height, view) {
  const ratio = devicePixelRatio;
  const canvas = html("canvas", { width: width * ratio, height: height * ratio, role: "img", "aria-label": "Surface" });
  const pen = canvas.getContext("2d");
  const roots = mesh.years.map(Math.sqrt);
  const [across, along, up] = [extent(mesh.deviations), extent(roots), extent(mesh.vols.flat(), 0.05)];
  const unit = ([low, high], value) => (2 * (value - low)) / (high - low) - 1;
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

  function paint() {
    const [sin, cos] = [Math.sin(view.turn), Math.cos(view.turn)];
    const scale = Math.min(width / 3.5, height / 2.35);
    const project = (u, v, w) => {
      const depth = u * sin + v * cos;
      const rise = 0.62 * w * Math.cos(view.tilt) + depth * Math.sin(view.tilt);
      return [width / 2 + 8 + 1.12 * scale * (u * cos - v * sin), height / 2 - 8 - scale * rise, depth];
    };
    const trace = (points) => {
      pen.beginPath();
      for (const [x, y] of points) pen.lineTo(x, y);
    };
    const rule = (...points) => {
      trace(points.map((point) => project(...point)));
      pen.stroke();
    };
    pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    pen.clearRect(0, 0, width, height);
    Object.assign(pen, { strokeStyle: colour("--line"), lineWidth: 1, lineJoin: "round", textBaseline: "middle" });

    const [farU, farV] = [sin > 0 ? 1 : -1, cos > 0 ? 1 : -1];
    const labels = [];
    for (const value of ticks(...across, 5)) {
      const u = unit(across, value);
      rule([u, -farV, -1], [u, farV, -1], [u, farV, 1]);
      labels.push([project(u, -1.2 * farV, -1), value ? `${value > 0 ? "+" : "−"}${Math.abs(value)}σ` : "ATM"]);
    }
    for (const [value, text] of tenorTicks(...along, 0.16)) {
      const v = unit(along, value);
      rule([-farU, v, -1], [farU, v, -1], [farU, v, 1]);
      labels.push([project(-1.2 * farU, v, -1), text]);
    }
    rule([-1, -1, -1], [1, -1, -1], [1, 1, -1], [-1, 1, -1], [-1, -1, -1]);
    for (const value of ticks(...up, 4)) {
      const w = unit(up, value);
      rule([-farU, farV, w], [farU, farV, w], [farU, -farV, w]);
      const [x, y] = [project(-farU, farV, w), project(farU, -farV, w)].sort((a, b) => a[0] - b[0])[0];
      if (w > -0.85) labels.push([[x - 18, y], briefPercent(value)]);
    }

    const corner = (i, j) =>
      project(unit(across, mesh.deviations[j]), unit(along, roots[i]), unit(up, mesh.vols[i][j]));
    const patches = roots.slice(1).flatMap((_, i) =>
      mesh.deviations.slice(1).map((_, j) => {
        const corners = [[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]];
        const vol = total(corners, ([row, column]) => mesh.vols[row][column]) / 4;
        return { points: corners.map((place) => corner(...place)), level: (unit(up, vol) + 1) / 2 };
      }),
    );
    patches.sort((a, b) => b.points[0][2] - a.points[0][2]);
    Object.assign(pen, { strokeStyle: "rgb(255 255 255 / 0.3)", lineWidth: 0.5 });
    for (const { points, level } of patches) {
      trace([...points, points[0]]);
      pen.fillStyle = shade(level);
      pen.fill();
      pen.stroke();
    }
    Object.assign(pen, { fillStyle: colour("--soft"), textAlign: "center" });
    pen.font = `11px ${getComputedStyle(document.body).fontFamily}`;
    for (const [[x, y], text] of labels) pen.fillText(text, x, y);
  }

  canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
  canvas.addEventListener("pointermove", (event) => {
    if (!canvas.hasPointerCapture(event.pointerId)) return;
    view.turn += event.movementX / 120;
    view.tilt = Math.min(0.7, Math.max(0.05, view.tilt + event.movementY / 240));
    paint();
  });
  paint();
  return canvas;
}
