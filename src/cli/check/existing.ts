// The half of `check` that looks at the sessions which are already in the store, or at the one that the user names.
import * as Effect from "#effect/Effect"
import type * as Scope from "effect/Scope"
import { isRedisScheme } from "../../engines/redis/connection/redisUrl.js"
import { isKey } from "../../format/key.js"
import { fromConfig } from "../../settings/reading.js"
import { type SessionStore, Store } from "../../store/service.js"
import { type Address, dialectOf, readCache } from "../../url/storeAddress.js"
import type * as StoreUrl from "../../url/StoreUrl.js"
import { type Survey, survey } from "./djangoRedis.js"
import { failed, type Finding, note } from "./finding.js"
import { judge, sampleOf, sampleSize } from "./sample.js"

type Look<A> = Effect.Effect<A, Error, SessionStore | Scope.Scope>

/** The text of the live records under some keys, whether or not it opens. */
const textsUnder = (keys: ReadonlyArray<string>): Look<Array<string>> =>
  Effect.gen(function* () {
    const { now, records } = yield* Store
    const all = yield* Effect.forEach(keys, (key) => records.get(key))
    return all.flatMap((found) => (found !== undefined && found.record.expiresAt > now() ? found.record.text : []))
  })

const surveyRedis = (
  options: StoreUrl.Options,
  address: Address,
  cache: Address | undefined
): Look<Survey | undefined> =>
  Effect.gen(function* () {
    const { rest, scheme } = cache ?? address
    if (!address.django || !isRedisScheme(scheme)) return undefined
    const { settings } = yield* Store
    const prefix = options.prefix ?? (yield* fromConfig("SESSION_KEY_PREFIX")) ?? ""
    const engine = cache === undefined ? "cache" : "cached_db"
    return yield* survey({ url: `${scheme}://${rest}`, prefix, engine }, settings.limits.timeout)
  })

const whereDjangoSays = (address: Address): string => {
  if (dialectOf(address) !== undefined) return "Django's SESSION_ENGINE (db or cached_db) and DATABASES"
  return address.scheme === "file"
    ? "Django's SESSION_ENGINE (file), SESSION_FILE_PATH and SESSION_COOKIE_NAME"
    : "Django's SESSION_ENGINE (cache), SESSION_CACHE_ALIAS and CACHES"
}

// A new store of ours is empty. But Django's is named in order to share its sessions, so an empty one is likely wrong.
const empty = (address: Address): Finding =>
  address.django
    ? failed(
        "sessions",
        `None was found. Log in on the Django site and try again, or check ${whereDjangoSays(address)}.`
      )
    : note("sessions", "None was found, so nothing shows that this secret and serializer are the server's.")

const unsigned = note("secret", "Django does not sign what it caches, so SESSION_SECRET is not tried by this store.")
const uncached = note("Django's cache", "If Django's engine is cached_db, set SESSION_CACHE, or logouts will not hold.")
const unseen = note("Django's cache", "memcached cannot be searched, so the key prefix was not checked.")

const caveats = (address: Address, cache: Address | undefined): Array<Finding> => {
  if (!address.django || ["file", "cookie"].includes(address.scheme)) return []
  if (dialectOf(address) === undefined) return [unsigned]
  if (cache === undefined) return [uncached]
  return isRedisScheme(cache.scheme) ? [] : [unseen]
}

/** Samples the store's sessions, where the engine has a way to find them. */
export const checkStored = (options: StoreUrl.Options, address: Address): Look<Array<Finding>> =>
  Effect.gen(function* () {
    const store = yield* Store
    const { driver } = store.records
    if (address.scheme === "memory") return [note("sessions", "They live inside your server, out of reach from here.")]
    const cache = yield* readCache(options.cache)
    const surveyed = yield* surveyRedis(options, address, cache)
    const findings = [...(surveyed ? [surveyed.finding] : []), ...caveats(address, cache)]

    let texts: Array<string>
    if (driver?.list !== undefined) texts = yield* sampleOf(driver.list, store.now())
    else if (surveyed !== undefined) texts = yield* textsUnder(surveyed.ids.slice(0, sampleSize))
    else return [...findings, note("sessions", "This engine cannot be sampled. To try one, pass a cookie's value.")]

    return [...findings, ...(texts.length > 0 ? judge("sessions", texts, store) : [empty(address)])]
  })

/** Looks up the session that a browser's cookie names, or holds. */
export const checkCookie = (value: string): Look<Array<Finding>> =>
  Effect.gen(function* () {
    const store = yield* Store
    if (store.records.driver === undefined) return judge("cookie", [value], store)
    if (!isKey(value)) return [failed("cookie", "That is no session key. Does the server keep sessions in cookies?")]
    const texts = yield* textsUnder([value])
    const cure = "It has ended, or the server has another store, table, key prefix or namespace."
    return texts.length > 0
      ? judge("cookie", texts, store)
      : [failed("cookie", `No live session has that key. ${cure}`)]
  })
