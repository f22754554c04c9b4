/** scrypt from `node:crypto`, in Django's layout: `scrypt$cost$salt$blockSize$parallelism$key`. */
import * as Effect from "#effect/Effect"
import * as crypto from "#node"
import { safeEqual } from "../format/key.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { checkCost, damaged, type Hasher, newSalt } from "./hasher.js"

interface Costs {
  readonly N: number
  readonly r: number
  readonly p: number
}

const maxMemory = 256 * 1024 * 1024
const maxParallelism = 32

const parse = (stored: string): (Costs & { readonly salt: string }) | undefined => {
  const [, N, salt, r, p] = /^scrypt\$([1-9]\d*)\$([^$]*)\$([1-9]\d*)\$([1-9]\d*)\$[^$]+$/.exec(stored) ?? []
  if (salt === undefined || Number(p) > maxParallelism) return undefined
  return { N: Number(N), r: Number(r), p: Number(p), salt }
}

const encode = (password: string, salt: string, { N, p, r }: Costs): Effect.Effect<string, SessionConfigError> =>
  Effect.callback((resume) => {
    const done = (error: Error | null, key: Buffer): void =>
      resume(error ? Effect.die(error) : Effect.succeed(["scrypt", N, salt, r, p, key.toString("base64")].join("$")))
    try {
      crypto.scrypt(password, salt, 64, { N, r, p, maxmem: maxMemory }, done)
    } catch {
      // Node throws at once for costs that are not valid, or that need more than `maxmem`.
      resume(Effect.fail(damaged("scrypt")))
    }
  })

/** The scrypt hasher, which is the default. Its default costs are those of Django 5.2. */
export const scrypt = (
  options: {
    /** scrypt's N, a power of two. Default: 16,384. */
    readonly cost?: number | undefined
    /** scrypt's r. Default: 8. */
    readonly blockSize?: number | undefined
    /** scrypt's p. Default: 5. */
    readonly parallelism?: number | undefined
  } = {}
): Hasher => {
  const N = checkCost("cost", options.cost ?? 16_384, 2, 2 ** 20)
  const r = checkCost("blockSize", options.blockSize ?? 8, 1, 1024)
  const p = checkCost("parallelism", options.parallelism ?? 5, 1, maxParallelism)
  if (!Number.isInteger(Math.log2(N)) || N >= 2 ** (16 * r) || 128 * r * (N + p + 2) > maxMemory) {
    throw badSetting(
      "cost",
      "must be a power of two below 2^(16 × blockSize), with 128 × cost × blockSize under 256 MiB."
    )
  }
  return {
    recognizes: (stored) => stored.startsWith("scrypt$"),
    hash: (password) => Effect.suspend(() => encode(password, newSalt(), { N, r, p })),
    verify: (password, stored) => {
      const used = parse(stored)
      if (used === undefined) return Effect.fail(damaged("scrypt"))
      return Effect.map(encode(password, used.salt, used), (made) => safeEqual(made, stored))
    },
    isOutdated: (stored) => {
      const used = parse(stored)
      return used === undefined || used.N < N || used.r < r || used.p < p
    }
  }
}
