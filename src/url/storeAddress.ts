// Splits a store's URL into its scheme and the rest. It loads no engine, since which one is needed is not yet known.
import * as Effect from "#effect/Effect"
import type * as Redacted from "effect/Redacted"
import { existsSync } from "node:fs"
import type { Dialect } from "../engines/sql/connection/database.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { fromConfig, reveal } from "../settings/reading.js"

/** The name of the setting that a store's address comes from. */
export const urlSetting = "url (SESSION_ENGINE)"

/** A store's URL, taken apart. */
export interface Address {
  readonly django: boolean
  /** Without `django+`. */
  readonly scheme: string
  /** What follows the scheme and any `//`. For SQLite and files, that is the path, decoded. */
  readonly rest: string
}

// The names that django-environ and django-cache-url give to Django's memcached backends.
const memcachedNames = /^(memcache|pymemcached?|pylibmc)$/

/** Decodes percent signs, or leaves the text alone if they are not escapes, as in a password that was pasted as it is. */
export const percentDecoded = (text: string): string => {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

/** The path in a URL. One that exists as it is written is taken so, whatever characters it has. */
const pathIn = (rest: string): Effect.Effect<string, SessionConfigError> => {
  if (existsSync(rest)) return Effect.succeed(rest)
  if (/[?#]/.test(rest)) {
    const problem =
      "has a ? or a # after its path, and takes no parameters. Remove them, or write %3F or %23 in a name."
    return badSetting(urlSetting, problem)
  }
  return Effect.succeed(percentDecoded(rest.replace(/^localhost(?=\/)/, "")))
}

/** Takes a URL apart; it is never quoted in an error, since it may hold a password. */
const parseAddress = (url: string, setting: string): Effect.Effect<Address, SessionConfigError> =>
  Effect.gen(function* () {
    const [, django, name, rest = ""] = /^(django\+)?([a-z][a-z\d+-]*)(?::(?:\/\/)?(.*))?$/i.exec(url.trim()) ?? []
    if (name === undefined) {
      return yield* badSetting(setting, "must be a URL, such as sqlite:app.db or redis://localhost.")
    }
    const scheme = name.toLowerCase().replace(memcachedNames, "memcached")
    if ((scheme === "cookie" || scheme === "memory") && !/^\/?$/.test(rest)) {
      return yield* badSetting(setting, `must be just "${scheme}:". Give any options to that engine's own layer.`)
    }
    const isPath = scheme === "file" || dialects.get(scheme) === "sqlite"
    return { django: django !== undefined, scheme, rest: isPath ? yield* pathIn(rest) : rest }
  })

/** Reads the store's URL from an option or from `SESSION_ENGINE`. */
export const readAddress = (
  given: string | Redacted.Redacted<string> | undefined
): Effect.Effect<Address, SessionConfigError> =>
  Effect.gen(function* () {
    const url = given === undefined ? yield* fromConfig("SESSION_ENGINE") : reveal(given)
    return yield* url
      ? parseAddress(url, urlSetting)
      : badSetting(urlSetting, "is not set. Give one such as sqlite:app.db.")
  })

/** The name of the setting that a cache's address comes from. */
export const cacheSetting = "cache (SESSION_CACHE)"

/** Reads the cache's URL from an option or from `SESSION_CACHE`, if there is one. */
export const readCache = (
  given: string | Redacted.Redacted<string> | undefined
): Effect.Effect<Address | undefined, SessionConfigError> =>
  Effect.gen(function* () {
    const url = given === undefined ? yield* fromConfig("SESSION_CACHE") : reveal(given)
    return url ? yield* parseAddress(url, cacheSetting) : undefined
  })

// With the spellings of dj-database-url and django-environ.
const dialects = new Map<string, Dialect>([
  ["sqlite", "sqlite"],
  ["sqlite3", "sqlite"],
  ["spatialite", "sqlite"],
  ["postgres", "pg"],
  ["postgresql", "pg"],
  ["pgsql", "pg"],
  ["psql", "pg"],
  ["postgis", "pg"],
  ["mysql", "mysql"],
  ["mysql2", "mysql"],
  ["mysqlgis", "mysql"],
  ["mariadb", "mysql"]
])

/** The SQL dialect an address names, if it is a database's. */
export const dialectOf = ({ scheme }: Address): Dialect | undefined => dialects.get(scheme)
