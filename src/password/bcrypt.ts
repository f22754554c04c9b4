/**
 * bcrypt from the optional package `bcrypt`. Node's libraries write `$2b$cost$saltAndKey`. Django writes the
 * same after `bcrypt$`, or after `bcrypt_sha256$` when it hashed the password's SHA-256 digest.
 */
import * as Effect from "#effect/Effect"
import { digest } from "../format/key.js"
import { checkChoice, checkCost, damaged, type Hasher, loadPackage } from "./hasher.js"

const prefixes = { plain: "", django: "bcrypt$", "django-sha256": "bcrypt_sha256$" }

// Each step doubles the work, and this one takes many seconds.
const maxCost = 18

/** What we use of the package, which has no types of its own. */
interface Bcrypt {
  readonly hash: (password: string, cost: number) => Promise<string>
  readonly compare: (password: string, stored: string) => Promise<boolean>
}

const library = loadPackage<Bcrypt>("bcrypt")

const parse = (stored: string): { prefix: string; plain: string; cost: number } | undefined => {
  const [, prefix = "", plain, cost] = /^(\w+\$)?(\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53})$/.exec(stored) ?? []
  return plain === undefined || Number(cost) > maxCost ? undefined : { prefix, plain, cost: Number(cost) }
}

const inputOf = (password: string, prefix: string): string =>
  prefix === prefixes["django-sha256"] ? digest(password) : password

/** The bcrypt hasher, which checks all three forms. Needs `bcrypt`. */
export const bcrypt = (
  options: {
    /** The form of new hashes. All but `django-sha256` use only a password's first 72 bytes. Default: `plain`. */
    readonly form?: "plain" | "django" | "django-sha256" | undefined
    /** The logarithm of the number of rounds. Default: 12. */
    readonly cost?: number | undefined
  } = {}
): Hasher => {
  const prefix = checkChoice("form", options.form ?? "plain", prefixes)
  const cost = checkCost("cost", options.cost ?? 12, 4, maxCost)
  return {
    recognizes: (stored) => /^(bcrypt(_sha256)?\$)?\$2[aby]\$/.test(stored),
    hash: (password) =>
      Effect.gen(function* () {
        const { hash } = yield* library
        const made = yield* Effect.promise(() => hash(inputOf(password, prefix), cost))
        return prefix + made
      }),
    verify: (password, stored) =>
      Effect.gen(function* () {
        const used = parse(stored)
        if (used === undefined) return yield* damaged("bcrypt")
        const { compare } = yield* library
        // Other libraries write `$2a$` and `$2y$` for the same algorithm. The package does not know the second, and under
        // the first it imitates an old fault with passwords of 255 bytes or more.
        const plain = `$2b$${used.plain.slice(4)}`
        return yield* Effect.promise(() => compare(inputOf(password, used.prefix), plain))
      }),
    isOutdated: (stored) => {
      const used = parse(stored)
      return used === undefined || used.prefix !== prefix || used.cost < cost
    }
  }
}
