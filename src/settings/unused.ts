// Warns at start-up of settings that will have no effect. They are not refused, because the program works without them.
//
// TypeScript catches a mistyped option only in an object literal, and not in one that was built elsewhere.
import * as Effect from "#effect/Effect"
import type { Policy } from "../session/expiry.js"

const groups = {
  expiry: ["age", "atBrowserClose", "saveEveryRequest", "touchEvery", "absoluteAge"],
  cookie: ["name", "domain", "path", "secure", "httpOnly", "sameSite", "partitioned"],
  limits: ["size", "cookies", "attempts", "timeout"]
} as const

const shared = [
  "secret",
  "secretFallbacks",
  "serializer",
  "namespace",
  "encrypt",
  "expiry",
  "cookie",
  "limits",
  "spans",
  "checkAtStart"
] as const

// An engine's layer takes these in the same object. They are listed together because one engine accepts another's in
// silence, as it must under `StoreUrl`. test/settings/optionNames.ts has the compiler keep the lists complete.
const ofEngines = [
  ...(["url", "prefix", "client", "cluster", "servers", "directory", "capacity", "maxBytes"] as const),
  ...(["table", "columns", "createTable", "cache", "cachePrefix", "cacheTtl"] as const),
  ...(["version", "useTz", "timeZone", "databaseTimeZone", "storeClass", "legacy"] as const),
  ...(["csrfUseSessions", "csrfCookie"] as const),
  ...(["redis", "memcached", "keyPrefix", "keyVersion", "cacheKeyPrefix"] as const)
] as const

type Group = keyof typeof groups

type GivenOptions = { readonly [G in Group]?: unknown }

/** The path of every option that some layer takes. */
export type KnownOption =
  (typeof shared)[number] | (typeof ofEngines)[number] | { [G in Group]: `${G}.${(typeof groups)[G][number]}` }[Group]

const known: ReadonlyArray<string> = [
  ...shared,
  ...Object.entries(groups).flatMap(([group, names]) => names.map((name) => `${group}.${name}`)),
  ...ofEngines
]

// What other session libraries call our options.
const synonyms = new Map([
  ["maxAge", "expiry.age"],
  ["ttl", "expiry.age"],
  ["rolling", "expiry.touchEvery"],
  ["cookieName", "cookie.name"]
])

// Letter case, underscores and a plural are the usual slips.
const simplified = (path: string): string => path.toLowerCase().replace(/^.*\.|_|s$/g, "")

const unknownOption = (path: string, name: string, siblings: ReadonlyArray<string>): string => {
  const meant = synonyms.get(name) ?? known.find((option) => simplified(option) === simplified(name))
  const cure = meant === undefined ? `Remove it, or use one of: ${siblings.join(", ")}.` : `Use ${meant}.`
  return `${path} is not an option of the session store, and has no effect. ${cure}`
}

const unknownIn = (options: object, prefix: string, siblings: ReadonlyArray<string>): Array<string> =>
  Object.entries(options)
    .filter(([name, value]) => value !== undefined && !known.includes(prefix + name))
    .map(([name]) => unknownOption(prefix + name, name, siblings))

const unknownOptions = (options: GivenOptions): Array<string> => [
  ...unknownIn(options, "", shared),
  ...Object.entries(groups).flatMap(([group, names]) => {
    const given: unknown = options[group as Group] ?? {}
    return typeof given === "object" && given !== null
      ? unknownIn(given, `${group}.`, names)
      : [`${group} must be an object, and has no effect. Give it some of: ${names.join(", ")}.`]
  })
]

const longestCookie = 400 * 24 * 3_600_000

const idleSettings = (expiry: Policy): Array<string> => {
  const warnings: Array<string> = []
  if (expiry.touchEvery !== undefined && expiry.touchEvery >= expiry.age) {
    warnings.push(
      "expiry.touchEvery is not less than expiry.age, so reading extends a session only once half of its life has " +
        "gone. Make it shorter."
    )
  }
  if (expiry.age > longestCookie && !expiry.atBrowserClose) {
    warnings.push("expiry.age is over 400 days, which is the longest that browsers keep a cookie. Make it shorter.")
  }
  return warnings
}

/** Logs each option that is unknown, and each that the others leave without effect. */
export const warnUnused = (options: GivenOptions, expiry: Policy): Effect.Effect<void> =>
  Effect.forEach([...unknownOptions(options), ...idleSettings(expiry)], (line) => Effect.logWarning(line), {
    discard: true
  })
