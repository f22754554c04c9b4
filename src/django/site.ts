/** The settings of the Django site that sessions are shared with, as options and resolved. */
import * as DateTime from "#effect/DateTime"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { attachCsrfCookie } from "../csrf/csrfCookie.js"
import { Current } from "../request/request.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { checked, flag, matching, oneOf, type Parser, setting } from "../settings/reading.js"
import type { Options as StoreOptions, Settings } from "../settings/settings.js"
import { Store } from "../store/service.js"
import { type CsrfOptions, resolveCsrfCookie } from "./csrf.js"

/** The store's options and the Django settings that shape its sessions; `secret` is Django's `SECRET_KEY`. */
export interface Options extends Omit<StoreOptions, "serializer" | "namespace">, CsrfOptions {
  /** `DJANGO_VERSION`, the oldest one running, such as `"5.2"`. Default: write what every version reads. */
  readonly version?: string | undefined
  /** `USE_TZ`. Default: true. */
  readonly useTz?: boolean | undefined
  /** `TIME_ZONE`, which matters only without `useTz`. Default: `America/Chicago`. */
  readonly timeZone?: string | undefined
  /** The qualified name of a `SessionStore` subclass, which is part of the salt. Default: `SessionStore`. */
  readonly storeClass?: string | undefined
  /** `pickle` for a site that still uses `PickleSerializer`. Default: `json`. */
  readonly serializer?: "json" | "pickle" | undefined
  /** Also read the formats from before Django 3.1. Default: false. */
  readonly legacy?: boolean | undefined
}

/** Those settings, resolved. */
export interface Site {
  /** Such as `5.2`, if it was given. */
  readonly version: string | undefined
  /** Whether `_session_expiry` may be ISO text, which Django reads from 4.1. */
  readonly readsInstants: boolean
  /** The zone of naive times, when `USE_TZ` is off. */
  readonly local: DateTime.TimeZone | undefined
  /** The zone of the times in SQLite and MySQL, if it is not UTC. */
  readonly databaseZone: DateTime.TimeZone | undefined
  readonly storeClass: string
  readonly pickled: boolean
  readonly legacy: boolean
}

/** An IANA time zone. */
const zone: Parser<DateTime.TimeZone> = {
  expected: "a time zone such as Europe/Paris",
  parse: (input) => Option.getOrUndefined(DateTime.zoneMakeNamed(String(input)))
}

const versions = matching('like "5.2"', /^\d+\.\d+(\.\w+)?$/)

/** Resolves a site's settings. */
export const resolveSite = (
  options: Options & { readonly databaseTimeZone?: string | undefined }
): Effect.Effect<Site, SessionConfigError> =>
  Effect.gen(function* () {
    const version = yield* setting(["version", "DJANGO_VERSION"], options.version, versions, undefined)
    const [major = 0, minor = 0] = version?.split(".").map(Number) ?? []
    const useTz = yield* setting(["useTz", "USE_TZ"], options.useTz, flag, true)
    const local = useTz
      ? undefined
      : yield* setting(
          ["timeZone", "TIME_ZONE"],
          options.timeZone,
          zone,
          DateTime.zoneMakeNamedUnsafe("America/Chicago")
        )
    const { databaseTimeZone, serializer = "json" } = options
    const own = databaseTimeZone === undefined ? undefined : yield* checked("databaseTimeZone", databaseTimeZone, zone)
    return {
      version: version === undefined ? undefined : `${major}.${minor}`,
      readsInstants: major > 4 || (major === 4 && minor >= 1),
      local,
      databaseZone: local ?? own,
      storeClass: options.storeClass ?? "SessionStore",
      pickled: yield* checked("serializer", serializer, oneOf("json or pickle", { json: false, pickle: true })),
      legacy: options.legacy ?? false
    }
  })

// A store knows nothing of Django, so its site is kept beside its settings.
const sites = new WeakMap<Settings, Site>()

/** Records the site that a store's sessions are shared with, so that its settings need to be given only once. */
export const attachSite = (settings: Settings, site: Site, options: Options): Effect.Effect<void, SessionConfigError> =>
  Effect.map(resolveCsrfCookie(options, settings), (cookie) => {
    sites.set(settings, site)
    attachCsrfCookie(settings, cookie)
  })

/** The site of the Django session layer in use. Without one, it is the site that the variables describe. */
export const currentSite: Effect.Effect<Site, SessionConfigError> = Effect.gen(function* () {
  const request = yield* Effect.serviceOption(Current)
  const store = Option.isSome(request) ? request.value.store : Option.getOrUndefined(yield* Effect.serviceOption(Store))
  const attached = store === undefined ? undefined : sites.get(store.settings)
  return attached ?? (yield* resolveSite({}))
})
