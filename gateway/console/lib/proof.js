// Checks an event's inclusion proof (RFC 6962) and its checkpoint (a C2SP signed note) in the browser.

import { parseJson, toJson } from "./api.js";

const encoder = new TextEncoder();
// The one form in which the log writes a checkpoint: origin, size, root, and a single signature.
const CHECKPOINT = /^((\S+)\n(0|[1-9]\d{0,15})\n(\S{44})\n)\n\u2014 (\S+) (\S{92})\n$/;

/** Gives `{claim, holds}` for each step. `holds` is null where this browser cannot tell. */
export async function checkProof(event, proof, verifierKey) {
  const steps = {
    "The stored record says what this page shows": () => says(proof, event),
    "Its hash leads to the root of the checkpoint": () => leadsToRoot(proof),
    "The checkpoint is signed by the log's key": () => isSigned(proof.checkpoint, verifierKey, event.log),
  };
  return Promise.all(
    Object.entries(steps).map(async ([claim, check]) => ({ claim, holds: await attempt(check) })),
  );
}

async function attempt(check) {
  try {
    return await check();
  } catch (error) {
    return error.name === "NotSupportedError" ? null : false;
  }
}

function subtle() {
  if (!crypto.subtle) throw new DOMException("This needs https or localhost", "NotSupportedError");
  return crypto.subtle;
}

async function says({ line, seq, leaf_index, leaf_hash }, event) {
  const stored = { metadata: {}, ...parseJson(line) };
  const shown = { metadata: {}, ...event };
  const fields = Object.keys({ ...stored, ...shown }).filter((field) => field !== "hash" && field !== "log");
  if (!fields.every((field) => toJson(stored[field] ?? null) === toJson(shown[field] ?? null))) return false;
  if (seq !== stored.seq || leaf_index !== seq - 1) return false;
  const hash = await leafHash(line);
  return event.hash === toHex(hash) && toHex(fromBase64(leaf_hash)) === toHex(hash);
}

async function leadsToRoot({ line, leaf_index, tree_size, hashes, checkpoint }) {
  const [, , , size, root] = checkpoint.match(CHECKPOINT);
  const siblings = hashes.map(fromBase64);
  if (tree_size !== Number(size) || siblings.some((sibling) => sibling.length !== 32)) return false;
  let hash = await leafHash(line);
  let index = leaf_index;
  let last = tree_size - 1;
  if (!(Number.isInteger(index) && index >= 0 && index <= last)) return false;
  for (; last > 0; index = Math.floor(index / 2), last = Math.floor(last / 2)) {
    if (index % 2) hash = await sha256([1], siblings.shift(), hash);
    else if (index < last) hash = await sha256([1], hash, siblings.shift());
  }
  return siblings.length === 0 && toHex(hash) === toHex(fromBase64(root));
}

async function isSigned(checkpoint, verifierKey, log) {
  const [, text, origin, , , signer, encodedSignature] = checkpoint.match(CHECKPOINT);
  const [, name, id, encodedKey] = verifierKey.trim().match(/^([^+]+)\+([0-9a-f]{8})\+(.+)$/);
  const [material, signature] = [encodedKey, encodedSignature].map(fromBase64);
  if (material[0] !== 1 || [origin, signer, log].some((other) => other !== name)) return false;
  const ids = [await sha256(encoder.encode(`${name}\n`), material), signature];
  if (ids.some((bytes) => toHex(bytes.slice(0, 4)) !== id)) return false;
  const key = await subtle().importKey("raw", material.slice(1), "Ed25519", false, ["verify"]);
  return subtle().verify("Ed25519", key, signature.slice(4), encoder.encode(text));
}

function leafHash(line) {
  // A lone surrogate would be hashed as U+FFFD, and shown as something else.
  if (/\p{Surrogate}/u.test(line)) throw new TypeError("The record is not text");
  return sha256([0], encoder.encode(line));
}

async function sha256(...parts) {
  const joined = Uint8Array.from(parts.flatMap((part) => [...part]));
  return new Uint8Array(await subtle().digest("SHA-256", joined));
}

function fromBase64(text) {
  const binary = atob(text);
  if (btoa(binary) !== text) throw new TypeError("This base64 is not in canonical form");
  return Uint8Array.from(binary, (character) => character.charCodeAt(0));
}

function toHex(bytes) {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
