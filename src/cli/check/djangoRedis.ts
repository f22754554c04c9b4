// Looks through a Redis server for Django's sessions, to tell whether they are where the settings say.
//
// Django's key is `<KEY_PREFIX>:<VERSION>:django.contrib.sessions.<engine><session key>`, in any of the databases.
import * as Effect from "#effect/Effect"
import type * as Scope from "effect/Scope"
import type { Send } from "../../engines/redis/connection/protocol.js"
import { connect } from "../../engines/redis/connection/connect.js"
import type { SessionConfigError, SessionStoreError } from "../../session/SessionError.js"
import { unavailable } from "../../driver/failure.js"
import { failed, type Finding, note, ok } from "./finding.js"

/** Where the settings say that Django's entries are. */
export interface Expected {
  readonly url: string
  readonly prefix: string
  readonly engine: "cache" | "cached_db"
}

/** One of Django's entries. */
interface Entry {
  /** Absent in the database that the URL names. */
  readonly database: string | undefined
  readonly prefix: string
  readonly version: string
  readonly engine: string
  readonly id: string
}

/** What was found in Redis. */
export interface Survey {
  /** The keys of the sessions that are where they were expected. */
  readonly ids: ReadonlyArray<string>
  readonly finding: Finding
}

// These bound the work on a large server: about 100,000 keys are looked at in each database.
const maxPages = 100
const enough = 1000

const scan = async (send: Send, database: string | undefined): Promise<Array<Entry>> => {
  const entries: Array<Entry> = []
  let cursor = "0"
  for (let page = 0; page < maxPages && entries.length < enough; page++) {
    const reply = await send(["SCAN", cursor, "MATCH", "*:django.contrib.sessions.cache*", "COUNT", "1000"])
    const [next, keys] = reply as [string, Array<string>]
    for (const key of keys) {
      const parts = /^(.*):(\d+):django\.contrib\.sessions\.(cached_db|cache)([a-z0-9]{8,40})$/.exec(key)
      const [, prefix = "", version = "", engine = "", id] = parts ?? []
      if (id !== undefined) entries.push({ database, prefix, version, engine, id })
    }
    cursor = next
    if (cursor === "0") break
  }
  return entries
}

const scanServer = async (send: Send): Promise<Array<Entry>> => {
  const here = await scan(send, undefined)
  const seen = new Set(here.map(({ id }) => id))
  const entries = [...here]
  try {
    for (const [, database = ""] of String(await send(["INFO", "keyspace"])).matchAll(/^db(\d+):/gm)) {
      await send(["SELECT", database])
      const found = await scan(send, database)
      const isHereAgain = found.some(({ id }) => seen.has(id))
      if (!isHereAgain) entries.push(...found)
    }
  } catch {
    // A cluster, a proxy or this user's rights may not allow a look at other databases, which a server never needs.
  }
  return entries
}

/** What would have to change for an entry to be found; nothing, if it is where it was expected. */
const changesFor = (entry: Entry, expected: Expected): Array<string> => {
  const changes: Array<string> = []
  if (entry.database !== undefined) changes.push(`use Redis database ${entry.database}`)
  if (entry.prefix !== expected.prefix) changes.push(`set SESSION_KEY_PREFIX to "${entry.prefix}"`)
  if (entry.version !== "1") changes.push(`give a Django layer keyVersion: ${entry.version}, which no URL can`)
  if (entry.engine === expected.engine) return changes
  const engine =
    entry.engine === "cache"
      ? "use Django's cache engine, with django+redis:// as SESSION_ENGINE and no SESSION_CACHE"
      : "use Django's cached_db engine, with its database as SESSION_ENGINE and this Redis as SESSION_CACHE"
  return [...changes, engine]
}

const step = "Django's cache"

const report = (entries: ReadonlyArray<Entry>, expected: Expected): Survey => {
  const cureFor = (entry: Entry): string => changesFor(entry, expected).join(", and ")
  const ids = entries.filter((entry) => cureFor(entry) === "").map(({ id }) => id)
  const cures = [...new Set(entries.map(cureFor))].filter((cure) => cure !== "").slice(0, 3)
  const cure = cures.join("; or ")
  if (cures.length === 0) {
    const none = "No session of Django's was found anywhere on this Redis server."
    return { ids, finding: ids.length > 0 ? ok(step, "Its entries are where expected.") : note(step, none) }
  }
  const finding =
    ids.length > 0
      ? note(step, `There are sessions elsewhere too. If those are your site's, ${cure}.`)
      : failed(step, `Django's sessions are elsewhere. To share them, ${cure}.`)
  return { ids, finding }
}

/** Surveys the server on a connection of its own, since it changes that connection's database. */
export const survey = (
  expected: Expected,
  timeout: number
): Effect.Effect<Survey, SessionConfigError | SessionStoreError, Scope.Scope> =>
  Effect.gen(function* () {
    const redis = yield* connect({ url: expected.url }, timeout, "text")
    const entries = yield* Effect.tryPromise({
      try: async () => Promise.all((await redis.primaries()).map(scanServer)),
      catch: (error) => unavailable("list", error)
    })
    return report(entries.flat(), expected)
  })
