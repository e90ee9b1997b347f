// What `contents.py` tells of the run, and the arrays that `arrays.py` compressed.

const run = JSON.parse(document.getElementById("run").textContent);

const stream = await (async () => {
  const holder = document.getElementById("arrays");
  const text = atob(holder.textContent);
  holder.remove();
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(inflated).arrayBuffer());
})();

function bytesAt(place) {
  return stream.subarray(place.offset, place.offset + place.length);
}

/** The part of an array at these positions along its first axes, flattened. */
function read(place, ...positions) {
  return new Float64Array(readAsStored(place, ...positions));
}

function readAsStored(place, ...positions) {
  const { width, shape } = place;
  const total = place.length / width;
  let start = 0;
  let count = total;
  positions.forEach((position, axis) => {
    count /= shape[axis];
    start += position * count;
  });
  if (width === 1) return bytesAt(place).subarray(start, start + count);
  const bytes = new Uint8Array(count * width);
  for (let plane = 0; plane < width; plane++) {
    const first = place.offset + plane * total + start;
    for (let i = 0; i < count; i++) bytes[i * width + plane] = stream[first + i];
  }
  return width === 4 ? new Float32Array(bytes.buffer) : new Float64Array(bytes.buffer);
}

function range(count) {
  return Array.from({ length: count }, (_, i) => i);
}

function sum(values) {
  let total = 0;
  for (let i = 0; i < values.length; i++) total += values[i];
  return total;
}

function average(values) {
  return sum(values) / values.length;
}

function largest(values) {
  let found = -Infinity;
  for (let i = 0; i < values.length; i++) if (values[i] > found) found = values[i];
  return found;
}

function smallest(values) {
  let found = Infinity;
  for (let i = 0; i < values.length; i++) if (values[i] < found) found = values[i];
  return found;
}

/** The sum of arrays of one length, each times its weight. */
function weighted(arrays, weights) {
  const total = new Float64Array(arrays[0].length);
  for (let k = 0; k < arrays.length; k++) {
    const array = arrays[k];
    const weight = weights[k];
    if (weight === 0) continue;
    for (let i = 0; i < total.length; i++) total[i] += weight * array[i];
  }
  return total;
}

/** The first of `count` positions that passes a test which all later ones pass too; `count` if none does. */
function firstPassing(count, test) {
  let low = 0;
  while (low < count) {
    const middle = (low + count) >> 1;
    if (test(middle)) count = middle;
    else low = middle + 1;
  }
  return low;
}
