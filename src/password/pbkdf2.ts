/** PBKDF2 from `node:crypto`, in Django's layout: `pbkdf2_sha256$iterations$salt$key`. */
import * as Effect from "#effect/Effect"
import * as crypto from "#node"
import { safeEqual } from "../format/key.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { checkChoice, checkCost, damaged, type Hasher, newSalt, saltLength } from "./hasher.js"

const keyLengths = { sha256: 32, sha1: 20 }
const maxIterations = 20_000_000

/** The PBKDF2 hasher for one digest. With SHA-256 it is Django's default. */
export const pbkdf2 = (
  options: {
    /** Default: `sha256`. */
    readonly digest?: "sha256" | "sha1" | undefined
    /** Default: 1,000,000, as in Django 5.2. */
    readonly iterations?: number | undefined
  } = {}
): Hasher => {
  const digest = options.digest ?? "sha256"
  const keyLength = checkChoice("digest", digest, keyLengths)
  const iterations = checkCost("iterations", options.iterations ?? 1_000_000, 1, maxIterations)
  const algorithm = `pbkdf2_${digest}`

  const parse = (stored: string): { iterations: number; salt: string } | undefined => {
    const [, count, salt] = /^\w+\$([1-9]\d*)\$([^$]*)\$[^$]+$/.exec(stored) ?? []
    return salt === undefined || Number(count) > maxIterations ? undefined : { iterations: Number(count), salt }
  }
  const encode = (password: string, salt: string, count: number): Effect.Effect<string, SessionConfigError> =>
    Effect.callback((resume) => {
      crypto.pbkdf2(password, salt, count, keyLength, digest, (error, key) =>
        resume(error ? Effect.die(error) : Effect.succeed([algorithm, count, salt, key.toString("base64")].join("$")))
      )
    })

  return {
    recognizes: (stored) => stored.startsWith(`${algorithm}$`),
    hash: (password) => Effect.suspend(() => encode(password, newSalt(), iterations)),
    verify: (password, stored) => {
      const used = parse(stored)
      if (used === undefined) return Effect.fail(damaged(algorithm))
      return Effect.map(encode(password, used.salt, used.iterations), (made) => safeEqual(made, stored))
    },
    isOutdated: (stored) => {
      const used = parse(stored)
      return used === undefined || used.iterations < iterations || used.salt.length < saltLength
    }
  }
}
