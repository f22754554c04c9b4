// Judges, for `check`, whether Django's sessions in Redis are where the settings say.
import * as Effect from "#effect/Effect"
import { type Entry, findEntries } from "../../django/cacheSearch.js"
import type { SessionConfigError, SessionStoreError } from "../../session/SessionError.js"
import { failed, type Finding, note, ok } from "./finding.js"

/** Where the settings say that Django's entries are. */
export interface Expected {
  readonly url: string
  readonly prefix: string
  readonly engine: "cache" | "cached_db"
}

/** What was found in Redis. */
export interface Survey {
  /** The keys of the sessions that are where they were expected. */
  readonly ids: ReadonlyArray<string>
  readonly finding: Finding
}

// About 100,000 keys are looked at in each database, which bounds the work on a large server.
const maxPages = 100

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

/** Searches the server, and says what would have to change for its sessions to be shared. */
export const survey = (
  expected: Expected,
  timeout: number
): Effect.Effect<Survey, SessionConfigError | SessionStoreError> =>
  Effect.map(findEntries({ url: expected.url }, timeout, maxPages), (entries) => report(entries, expected))
