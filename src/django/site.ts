import * as DateTime from "#effect/DateTime"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type { SessionConfigError } from "../session/SessionError.js"
import { checked, flag, matching, oneOf, type Parser, setting } from "../settings/config.js"
import type { Options as StoreOptions } from "../settings/settings.js"

/** The store's options and the Django settings that shape its sessions; `secret` is Django's `SECRET_KEY`. */
export interface Options extends Omit<StoreOptions, "serializer" | "namespace"> {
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
  /** Whether `_session_expiry` may be ISO text, which Django reads from 4.1. */
  readonly readsInstants: boolean
  /** The zone of naive times, when `USE_TZ` is off. */
  readonly local: DateTime.TimeZone | undefined
  readonly storeClass: string
  readonly pickled: boolean
  readonly legacy: boolean
}

/** An IANA time zone. */
export const zone: Parser<DateTime.TimeZone> = {
  expected: "a time zone such as Europe/Paris",
  parse: (input) => Option.getOrUndefined(DateTime.zoneMakeNamed(String(input)))
}

/** Resolves a site's settings. */
export const resolveSite = (options: Options): Effect.Effect<Site, SessionConfigError> =>
  Effect.gen(function* () {
    const version = yield* setting(
      ["version", "DJANGO_VERSION"],
      options.version,
      matching('like "5.2"', /^\d+\.\d+(\.\w+)?$/),
      "3.1"
    )
    const [major = 0, minor = 0] = version.split(".").map(Number)
    const useTz = yield* setting(["useTz", "USE_TZ"], options.useTz, flag, true)
    return {
      readsInstants: major > 4 || (major === 4 && minor >= 1),
      local: useTz
        ? undefined
        : yield* setting(
            ["timeZone", "TIME_ZONE"],
            options.timeZone,
            zone,
            DateTime.zoneMakeNamedUnsafe("America/Chicago")
          ),
      storeClass: options.storeClass ?? "SessionStore",
      pickled: yield* checked(
        "serializer",
        options.serializer ?? "json",
        oneOf("json or pickle", { json: false, pickle: true })
      ),
      legacy: options.legacy ?? false
    }
  })
