// Reads what `packing.py` wrote.

function bytesOf(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64);
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

function numbersOf(bytes, [start, planes, length]) {
  const numbers = new Float64Array(length);
  const target = new Uint8Array(numbers.buffer);
  for (let plane = 0; plane < planes; plane++) {
    const first = start + plane * length;
    for (let i = 0; i < length; i++) target[8 * i + 7 - plane] = bytes[first + i];
  }
  return numbers;
}

export async function unpack(element) {
  const packed = new Blob([bytesOf(element.textContent)]).stream();
  const buffer = await new Response(
    packed.pipeThrough(new DecompressionStream("deflate")),
  ).arrayBuffer();
  const length = new DataView(buffer).getUint32(0);
  const arrays = new Uint8Array(buffer, 4 + length);
  const revive = (value) => {
    if (value === null || typeof value !== "object") return value;
    if (value.packed) return numbersOf(arrays, value.packed);
    if (Array.isArray(value)) return value.map(revive);
    for (const key of Object.keys(value)) value[key] = revive(value[key]);
    return value;
  };
  return revive(JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length))));
}
