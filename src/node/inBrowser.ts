// Stands in for builtins.ts under a bundler's `browser` condition. A page imports an API's contract, and with it modules
// that also hold the server's code, so those must load there without Node's modules.
//
// Some servers are bundled under that condition too, as Workers are. So this asks the runtime for each module, which
// a bundler does not see, and the server's code works wherever the runtime has them.
import type * as Builtins from "./builtins.js"

const missing = (name: string): never => {
  throw new Error(
    `effect-session needs Node's ${name} module for this, so it cannot run in a browser. If this is a server, bundle ` +
      'it under the "node" or "workerd" condition.'
  )
}

/** One of Node's modules or, where there is none, functions that say so when they are called. */
const builtin = (name: string): typeof Builtins =>
  (globalThis.process?.getBuiltinModule?.(name) ??
    new Proxy({}, { get: () => missing.bind(undefined, name) })) as typeof Builtins

export const { AsyncLocalStorage } = builtin("async_hooks")
export const { constants } = builtin("buffer")
export const {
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
} = builtin("crypto")
export const { deflateSync, inflateSync } = builtin("zlib")
