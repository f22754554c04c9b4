/**
 * The count of failed logins that `Accounts` keeps, on a store that every node shares.
 *
 * @example
 * ```ts
 * import { Layer } from "effect"
 * import { Throttle } from "effect-session"
 * import * as StoreUrl from "effect-session/StoreUrl"
 *
 * export const Services = Layer.provideMerge(Throttle.layer(), StoreUrl.layer())
 * ```
 */
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import { type Interval, toMillis } from "../session/duration.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { checked, count } from "../settings/reading.js"
import { Store } from "../store/service.js"
import type { SessionStore } from "../store/SessionStore.js"
import { Limits, type Throttle, TypeId } from "./allowance.js"
import { countsIn } from "./counts.js"

export { Throttle } from "./allowance.js"

/** Options for `layer`. */
export interface Options {
  /** How many failures a name, a known browser or a user's codes may have in the window, up to 100. Default: 5. */
  readonly limit?: number | undefined
  /** The same for a `key` of your own, such as an address that many people may share, up to 100. Default: 50. */
  readonly keyLimit?: number | undefined
  /** How long a failure counts. Default: 15 minutes. */
  readonly window?: Interval | undefined
  /** Gives every spelling that finds one user the same text. Default: `fold`. */
  readonly fold?: ((name: string) => string) | undefined
}

// Databases take these letters for the plain ones, though Unicode does not count their marks as accents.
const plainLetters: Readonly<Record<string, string>> = {
  æ: "ae",
  œ: "oe",
  ø: "o",
  đ: "d",
  ð: "d",
  ħ: "h",
  ł: "l",
  ς: "σ"
}

/** Folds case, spaces, invisible characters, Unicode's forms and accents, as the loosest of databases do. */
export const fold = (name: string): string =>
  name
    .normalize("NFKD")
    .toLowerCase()
    .toUpperCase()
    .toLowerCase()
    .normalize("NFKD")
    .replace(/[\p{M}\p{Z}\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}]/gu, "")
    .replace(/[æœøđðħłς]/g, (letter) => plainLetters[letter] ?? letter)

// A record holds the time of each attempt, so the limit bounds its size.
const checkedLimit = (name: string, value: number): Effect.Effect<number, SessionConfigError> =>
  Effect.flatMap(checked(name, value, count), (limit) =>
    limit <= 100
      ? Effect.succeed(limit)
      : Effect.fail(badSetting(name, "must be 100 or less. Shorten the window instead."))
  )

/** Keeps the counts in the store that it is given, which must be one of our own server engines. */
export const layer = (options: Options = {}): Layer.Layer<Throttle, SessionConfigError, SessionStore> =>
  Layer.effect(
    Limits,
    Effect.gen(function* () {
      const limit = yield* checkedLimit("limit", options.limit ?? 5)
      const keyLimit = yield* checkedLimit("keyLimit", options.keyLimit ?? 50)
      const window = Math.ceil(toMillis(options.window ?? "15 minutes") ?? 0)
      if (window < 1000 || window > 30 * 86_400_000) {
        return yield* badSetting("window", 'must be a duration from a second to 30 days, such as "15 minutes".')
      }
      const given = yield* Store
      const store = given.move?.to ?? given
      const { driver } = store.records
      if (driver === undefined || store.site !== undefined) {
        const cure = "Give it a store of its own, as in Layer.provide(Throttle.layer(), RedisStore.layer())."
        return yield* badSetting("Throttle", `cannot keep its counts in cookies or in Django's stores. ${cure}`)
      }
      const limits: Limits = {
        [TypeId]: TypeId,
        ...countsIn(store, driver),
        fold: options.fold ?? fold,
        counter: (kind, ...parts) => ({
          kind,
          id: JSON.stringify(parts),
          limit: kind === "key" ? keyLimit : limit,
          window
        })
      }
      return limits
    })
  )
