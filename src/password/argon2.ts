/**
 * Argon2 from the optional package `@node-rs/argon2`. Node's libraries write `$argon2id$v=19$m=…,t=…,p=…$salt$key`, and
 * Django writes the same after the word `argon2`.
 */
import type * as Argon2 from "@node-rs/argon2"
import * as Effect from "#effect/Effect"
import { checkChoice, checkCost, damaged, type Hasher, loadPackage, newSalt } from "./hasher.js"

const forms = {
  // The least that OWASP recommends.
  plain: { prefix: "", memoryCost: 19_456, timeCost: 2, parallelism: 1 },
  django: { prefix: "argon2", memoryCost: 102_400, timeCost: 2, parallelism: 8 }
}

// 2 GiB, the most that RFC 9106 recommends.
const maxMemoryCost = 2 ** 21
const maxTimeCost = 64

const library = loadPackage<typeof Argon2>("@node-rs/argon2")

/** Reads one cost by its letter, since libraries write them in different orders; `NaN` if it is absent. */
const costOf = (stored: string, letter: "m" | "t" | "p"): number =>
  Number(new RegExp(`[$,]${letter}=(\\d+)`).exec(stored)?.[1])

/** The Argon2 hasher. It makes Argon2id hashes, and checks every variant in both forms. Needs `@node-rs/argon2`. */
export const argon2 = (
  options: {
    /** The form of new hashes. Django reads only its own. Default: `plain`. */
    readonly form?: "plain" | "django" | undefined
    /** In KiB. Default: 19,456, or 102,400 in Django's form. */
    readonly memoryCost?: number | undefined
    /** Default: 2. */
    readonly timeCost?: number | undefined
    /** Default: 1, or 8 in Django's form. */
    readonly parallelism?: number | undefined
    /** In bytes. Default: 32. */
    readonly hashLength?: number | undefined
  } = {}
): Hasher => {
  const form = checkChoice("form", options.form ?? "plain", forms)
  const parallelism = checkCost("parallelism", options.parallelism ?? form.parallelism, 1, 255)
  const memoryCost = checkCost("memoryCost", options.memoryCost ?? form.memoryCost, 8 * parallelism, maxMemoryCost)
  const timeCost = checkCost("timeCost", options.timeCost ?? form.timeCost, 1, maxTimeCost)
  const outputLen = checkCost("hashLength", options.hashLength ?? 32, 16, 64)
  return {
    recognizes: (stored) => /^(argon2)?\$argon2(id|i|d)\$/.test(stored),
    hash: (password) =>
      Effect.gen(function* () {
        const { hash } = yield* library
        const salt = Buffer.from(newSalt())
        const made = yield* Effect.promise(() => hash(password, { memoryCost, timeCost, parallelism, outputLen, salt }))
        return form.prefix + made
      }),
    verify: (password, stored) =>
      Effect.gen(function* () {
        const bounded = costOf(stored, "m") <= maxMemoryCost && costOf(stored, "t") <= maxTimeCost
        if (!bounded) return yield* damaged("argon2")
        const { verify } = yield* library
        const plain = stored.slice(stored.indexOf("$"))
        // A hash from before Argon2 1.3 names no version, and 2.0 of the package takes it for the newest.
        const versioned = plain.includes("$v=") ? plain : plain.replace(/^\$\w+/, "$&$$v=16")
        return yield* Effect.tryPromise({ try: () => verify(versioned, password), catch: () => damaged("argon2") })
      }),
    isOutdated: (stored) =>
      !stored.startsWith(`${form.prefix}$argon2id$v=19$`) ||
      costOf(stored, "m") < memoryCost ||
      costOf(stored, "t") < timeCost
  }
}
