/** A session layer for each of Django's five engines, which stores what that engine stores, where it stores it. */
import type * as SqlClient from "#effect/sql/SqlClient"
import * as Effect from "#effect/Effect"
import { identity } from "effect/Function"
import * as Layer from "#effect/Layer"
import type * as Scope from "effect/Scope"
import { tmpdir } from "node:os"
import type { SessionConfigError, SessionStoreError } from "../session/SessionError.js"
import { expiryOf } from "../session/expiry.js"
import { names } from "../session/reserved.js"
import { dataOf } from "../session/state.js"
import { type Format, tryDecode } from "../format/format.js"
import type { SessionData } from "../session/value.js"
import { checkDirectory, fileDriver } from "../engines/file/fileDriver.js"
import { sqlDriver } from "../engines/sql/sqlDriver.js"
import type { TableOptions } from "../engines/sql/sqlTable.js"
import { cookieRecords } from "../records/cookieRecords.js"
import type { Driver, ListingDriver, NewRecord } from "../driver/driver.js"
import { inTrial } from "../driver/trial.js"
import { driverLayer, type Provided, recordsLayer } from "../store/layer.js"
import type { Preset } from "../store/preset.js"
import { isOpened } from "../records/records.js"
import type { SessionStore } from "../store/SessionStore.js"
import type { UserSessions } from "../store/UserSessions.js"
import { type Options, resolveCsrfCookie, resolveSite, type Site } from "../settings/djangoSite.js"
import type { Settings } from "../settings/settings.js"
import { cacheDriver, type CacheOptions } from "./cache.js"
import { warnIfCachedElsewhere } from "./cacheSearch.js"
import { cacheFormat, cookieFormat, recordFormat } from "./formats.js"

/** Options for the engines on Django's table; `table` defaults to `django_session`. */
export interface DbOptions extends Options, TableOptions {
  /** The `TIME_ZONE` inside this database's entry of `DATABASES`. Default: none. */
  readonly databaseTimeZone?: string | undefined
}

/** Options for `layerFile`. */
export interface FileOptions extends Options {
  /** `SESSION_FILE_PATH`. Default: the system's temporary directory. */
  readonly directory?: string | undefined
}

type StartError = SessionConfigError | SessionStoreError

type SiteFormat = (site: Site, settings: Settings) => Format

const presetOf = (options: Options, site: Site, format: SiteFormat): Preset => ({
  defaults: "Django",
  format: (settings) => format(site, settings),
  idOf: () => identity,
  // Django saves with a plain UPDATE, so one of its slow requests would turn a marker back into a live session.
  keepsMarkers: false,
  site,
  csrfCookie: (settings) => resolveCsrfCookie(options, settings)
})

const overDriver = <D extends Driver, E, R>(
  options: Options,
  format: SiteFormat,
  driver: (site: Site, settings: Settings, format: Format) => Effect.Effect<D, E, R>
): Layer.Layer<Provided<D>, E | SessionConfigError, Exclude<R, Scope.Scope>> =>
  Layer.unwrap(
    Effect.map(resolveSite(options), (site) =>
      driverLayer({ ...options, serializer: undefined }, presetOf(options, site, format), (settings, format) =>
        driver(site, settings, format)
      )
    )
  )

const tableDriver = (options: DbOptions, site: Site, settings: Settings): ReturnType<typeof sqlDriver> =>
  sqlDriver({ table: options.table ?? "django_session", columns: options.columns }, settings, {
    zone: site.databaseZone
  })

/**
 * Django's `db` engine, on its own table.
 *
 * @example
 * ```ts
 * import * as Django from "effect-session/Django"
 *
 * // Needs a SqlClient for Django's database, and its SECRET_KEY in SESSION_SECRET.
 * export const Sessions = Django.layerDb({ version: "5.2" })
 * ```
 */
export const layerDb = (
  options: DbOptions = {}
): Layer.Layer<SessionStore | UserSessions, SessionConfigError, SqlClient.SqlClient> =>
  overDriver(options, recordFormat, (site, settings) => tableDriver(options, site, settings))

/** Django's `cache` engine. */
export const layerCache = (options: Options & CacheOptions): Layer.Layer<SessionStore, StartError> =>
  overDriver(options, cacheFormat, (_, settings) => cacheDriver(options, "cache", settings))

/** Django's `cached_db` engine: reads the row, and evicts Django's cache entry whenever the row may have changed. */
export const layerCachedDb = (
  options: DbOptions & CacheOptions
): Layer.Layer<SessionStore | UserSessions, StartError, SqlClient.SqlClient> =>
  overDriver(options, recordFormat, (site, settings) =>
    Effect.gen(function* () {
      const table: ListingDriver = yield* tableDriver(options, site, settings)
      const cache = yield* cacheDriver(options, "cached_db", settings)
      yield* inTrial(warnIfCachedElsewhere(options, table, settings.limits.timeout))
      // Django never checks an entry against the row, so a failed eviction is a failed write. Evicting first as well
      // makes an outage fail while the row is still there, for a retry to find.
      const evicting = (id: string, write: Effect.Effect<boolean, unknown>): Effect.Effect<boolean, unknown> =>
        cache.remove(id).pipe(
          Effect.andThen(Effect.exit(write)),
          Effect.onInterrupt(() => Effect.ignore(cache.remove(id))),
          Effect.flatMap((exit) => Effect.andThen(cache.remove(id), exit))
        )
      const driver: ListingDriver = {
        ...table,
        replace: (id, expected, record) => evicting(id, table.replace(id, expected, record)),
        remove: (id, expected) => evicting(id, table.remove(id, expected))
      }
      return driver
    })
  )

/** Logs once if a date is saved as an expiry. It has to be written as seconds, which Django ignores in a file. */
const warningOfDates = (files: ListingDriver): ListingDriver => {
  let warned = false
  const warn = ({ session }: NewRecord): Effect.Effect<void> =>
    Effect.suspend(() => {
      if (warned || typeof dataOf(session)[names.expiry] !== "string") return Effect.void
      warned = true
      return Effect.logWarning(
        "A session's expiry date was stored as seconds, and Django's file engine never expires such a session. " +
          "If Django is 4.1 or later, set version (DJANGO_VERSION). If not, run `effect-session clearsessions` often."
      )
    })
  return {
    ...files,
    insert: (id, record) => Effect.andThen(warn(record), files.insert(id, record)),
    replace: (id, expected, record) => Effect.andThen(warn(record), files.replace(id, expected, record))
  }
}

/** Django's `file` engine; both must run as the same user. */
export const layerFile = (options: FileOptions = {}): Layer.Layer<SessionStore | UserSessions, SessionConfigError> =>
  overDriver(options, recordFormat, (site, settings, format) =>
    Effect.map(checkDirectory(options.directory, settings.limits.timeout, tmpdir()), (directory) => {
      const files = fileDriver(directory, settings.cookie.name, {
        pack: ({ text }) => text,
        unpack: (text, modifiedAt = 0) => {
          const opened = tryDecode(format, text)
          // A file that we cannot read may be another site's, so it never counts as expired and is not swept.
          const expiresAt = isOpened(opened)
            ? expiryOf(opened.data, settings.expiry, opened.savedAt ?? modifiedAt)
            : Infinity
          return { text, expiresAt }
        }
      })
      return site.readsInstants ? files : warningOfDates(files)
    })
  )

// Django accepts a cookie up to and including the cookie age, whatever the session's own expiry says.
const cookieExpiresAt =
  ({ expiry }: Settings) =>
  (data: SessionData, savedAt: number): number => {
    const own = expiryOf(data, expiry, savedAt)
    const last = savedAt + expiry.age
    return own < last ? own : last + 1
  }

/** Django's `signed_cookies` engine: readable by the visitor, and limited to one cookie. */
export const layerSignedCookies = (options: Options = {}): Layer.Layer<SessionStore, SessionConfigError> =>
  Layer.unwrap(
    Effect.map(resolveSite(options), (site) =>
      recordsLayer({ ...options, serializer: undefined }, presetOf(options, site, cookieFormat), (settings, format) =>
        Effect.succeed(cookieRecords(settings, format, 1, cookieExpiresAt(settings)))
      )
    )
  )
