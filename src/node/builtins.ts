// What the package's root needs of Node's own modules, imported as `#node`. A browser's bundler is given inBrowser.ts in
// place of this file, so a name that is added here must be added there.
export { AsyncLocalStorage } from "node:async_hooks"
export { constants } from "node:buffer"
export {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  createSecretKey,
  hash,
  hkdfSync,
  pbkdf2,
  randomBytes,
  randomInt,
  scrypt,
  timingSafeEqual
} from "node:crypto"
export { deflateSync, inflateSync } from "node:zlib"
