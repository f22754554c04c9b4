// The file driver: a file for each session, synced to disk, and created, replaced and deleted in one step each.
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { meter as makeMeter } from "#port/runtime"
import * as fs from "node:fs/promises"
import { join, resolve } from "node:path"
import { badSetting } from "../../session/refusals.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import type { StoredRecord } from "../../session/found.js"
import { fromConfig } from "../../settings/reading.js"
import type { ListingDriver, Packing } from "../../driver/driver.js"
import { advise, codeOf, diagnose, type Symptoms } from "../../driver/failure.js"
import * as SessionMetrics from "../../driver/SessionMetrics.js"
import { runTrial } from "../../driver/trial.js"
import { budgetsOf } from "../budgets.js"
import { deleteUnlocked, discard, scratchPath, scratchPrefix, unless, withLock } from "./fileLock.js"

const symptoms: Symptoms = [
  [/^(ENOENT|ENOTDIR)\b/, { cause: "The directory does not exist", cure: "Create it for this user." }],
  [
    /^(EPERM|ENOTSUP|ENOSYS)\b.*, link /,
    { cause: "The file system has no hard links", cure: "Use a directory on a local POSIX file system." }
  ],
  [
    /^(EACCES|EPERM)\b/,
    {
      cause: "This user may not use the directory or a file in it",
      cure: "Run every process that shares it, the command too, as the user who owns it."
    }
  ]
]

const call = <A>(run: (signal: AbortSignal) => Promise<A>): Effect.Effect<A, unknown> =>
  Effect.tryPromise({ try: run, catch: (error) => diagnose(symptoms, error) })

const isFull = (error: unknown): boolean => /^(ENOSPC|EDQUOT)$/.test(codeOf(error))

const synced = async (path: string, flags: "wx" | "r", content?: string): Promise<void> => {
  const file = await fs.open(path, flags, 0o600)
  try {
    if (content !== undefined) await file.writeFile(content, "latin1")
    await file.sync()
  } finally {
    await file.close()
  }
}

/** Creates a whole file under a name that must be free, and says whether it was. */
const create = async (directory: string, path: string, content: string): Promise<boolean> => {
  const staged = scratchPath(directory)
  try {
    await synced(staged, "wx", content)
    const linked = await fs.link(staged, path).then(() => true, unless("EEXIST"))
    await synced(directory, "r")
    return linked ?? false
  } finally {
    await discard(staged)
  }
}

/** Finds the directory, and checks that a session can be written there. */
export const checkDirectory = (
  given: string | undefined,
  timeout: number,
  fallback?: string
): Effect.Effect<string, SessionConfigError> =>
  Effect.gen(function* () {
    const setting = "directory (SESSION_FILE_PATH)"
    const directory = given ?? (yield* fromConfig("SESSION_FILE_PATH")) ?? fallback
    if (!directory) return yield* badSetting(setting, "is not set. Name a directory that only this user can read.")
    const file = scratchPath(directory)
    const write = call(() => create(directory, file, "probe").then(() => discard(file)))
    const steps = [
      { operation: "find its directory", writes: false, attempt: call(() => fs.access(`${directory}/.`)) },
      { operation: "write", writes: true, attempt: write }
    ]
    yield* runTrial(steps, budgetsOf(timeout).startUp, {
      failed: (_, error) => badSetting(setting, `is ${directory}, where no file can be written${advise(error)}`),
      late: (_, millis) => badSetting(setting, `is ${directory}, whose disk did not answer within ${millis} ms.`),
      notNow: (_, error) => `No session can be saved in ${directory} for now${advise(error)}`
    })
    return resolve(directory)
  })

/** What a crash left behind is deleted once it is this old, in milliseconds. */
const leftoverAge = 3_600_000

/** A larger file is no session of ours, and reading it would make a sweep time out. */
const largestFile = 256 * 2 ** 20

/** Errors that are about one file, where the rest of the directory may be well. */
const oneFilesFault = /^(EACCES|EPERM|EISDIR|ENOTDIR|ELOOP|ENXIO|EBUSY|EIO)$/

/** Works on some files at once. One that cannot be used is logged, counted and passed over, so that it stops no other. */
const eachFile = <Name, A>(
  names: ReadonlyArray<Name>,
  work: (name: Name, signal: AbortSignal) => Promise<A | undefined>
): Effect.Effect<Array<A>, unknown> =>
  Effect.gen(function* () {
    const outcomes = yield* call((signal) => Promise.allSettled(names.map((name) => work(name, signal))))
    const errors = outcomes.flatMap((outcome) => (outcome.status === "rejected" ? [outcome.reason] : []))
    const general = errors.find((error) => !oneFilesFault.test(codeOf(error)))
    if (general !== undefined) return yield* Effect.fail(diagnose(symptoms, general))
    if (errors.length > 0) {
      const meter = yield* makeMeter
      meter(SessionMetrics.storeErrors, errors.length)
      const codes = [...new Set(errors.map(codeOf))].join(", ")
      yield* Effect.logWarning(
        `${errors.length} of the session files could not be used (${codes}), and were neither listed nor deleted. Run as the user who owns them, or delete them by hand.`
      )
    }
    return outcomes.flatMap((outcome) =>
      outcome.status === "fulfilled" && outcome.value !== undefined ? [outcome.value] : []
    )
  })

/** Sessions as files named `prefix` + id, where an id is only ever letters and digits. */
export const fileDriver = (directory: string, prefix: string, { pack, unpack }: Packing): ListingDriver => {
  const pathOf = (id: string): string => join(directory, prefix + id)

  const read = async (id: string): Promise<StoredRecord | undefined> => {
    // Without O_NONBLOCK, opening a named pipe would wait for ever.
    const file = await fs.open(pathOf(id), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK).catch(unless("ENOENT"))
    // A directory that has gone is an outage, not everyone's logout.
    if (file === undefined) return fs.access(directory).then(() => undefined)
    try {
      const stat = await file.stat()
      return stat.isFile() && stat.size <= largestFile ? unpack(await file.readFile("latin1"), stat.mtimeMs) : undefined
    } finally {
      await file.close()
    }
  }

  type Test = (current: StoredRecord) => boolean

  const passes = async (id: string, test: Test): Promise<boolean> => {
    const current = await read(id)
    return current !== undefined && test(current)
  }

  /** Replaces or deletes a file that passes `test`, starting again if the lock is broken first. */
  const change = async (
    id: string,
    test: Test,
    next: StoredRecord | undefined,
    signal: AbortSignal
  ): Promise<boolean> => {
    for (;;) {
      const outcome = await withLock(directory, prefix + id, signal, async (own) => {
        if (!(await passes(id, test))) return false
        const file = join(own, "record")
        const commit = next
          ? synced(file, "wx", pack(next)).then(() => fs.rename(file, pathOf(id)))
          : fs.rename(pathOf(id), file)
        return commit.then(() => true, unless("ENOENT"))
      })
      if (outcome) await synced(directory, "r")
      if (outcome !== undefined) return outcome
      signal.throwIfAborted()
    }
  }

  const remove = async (id: string, test: Test, signal: AbortSignal): Promise<boolean> => {
    try {
      return await change(id, test, undefined, signal)
    } catch (error) {
      if (!isFull(error)) throw error
    }
    // With no room for a lock, the test and the deletion are two steps. No writer has room to come between them either.
    const deleted = (await passes(id, test)) && (await deleteUnlocked(directory, prefix + id))
    await synced(directory, "r")
    return deleted
  }

  const batches: Stream.Stream<ReadonlyArray<string>, unknown> = Stream.unwrap(
    Effect.map(
      call(() => fs.opendir(directory)),
      (entries) => Stream.fromAsyncIterable(entries, (error) => error)
    )
  ).pipe(
    Stream.grouped(64),
    Stream.map((entries) => Array.from(entries, ({ name }) => name))
  )

  const readAll = (names: ReadonlyArray<string>): Effect.Effect<Array<readonly [string, StoredRecord]>, unknown> => {
    const ids = names
      .filter((name) => name.startsWith(prefix))
      .map((name) => name.slice(prefix.length))
      .filter((id) => /^[a-z0-9]{8,64}$/.test(id))
    return eachFile(ids, async (id) => {
      const record = await read(id)
      return record && ([id, record] as const)
    })
  }

  const discardIfOld = async (name: string): Promise<void> => {
    const stat = await fs.lstat(join(directory, name)).catch(unless("ENOENT"))
    if (stat && Date.now() - stat.mtimeMs > leftoverAge) await discard(join(directory, name))
  }

  const sweep = (names: ReadonlyArray<string>, now: number): Effect.Effect<number, unknown> =>
    Effect.gen(function* () {
      const leftovers = names.filter((name) => name.startsWith(scratchPrefix))
      yield* eachFile(leftovers, discardIfOld)
      const isExpired: Test = ({ expiresAt }) => expiresAt <= now
      const expired = (yield* readAll(names)).filter(([, record]) => isExpired(record))
      const removed = yield* eachFile(expired, ([id], signal) => remove(id, isExpired, signal))
      return removed.filter(Boolean).length
    })

  return {
    get: (id) => call(() => read(id)),
    insert: (id, record) => call(() => create(directory, pathOf(id), pack(record))),
    replace: (id, expected, record) =>
      call((signal) => change(id, ({ text }) => text === expected.text, record, signal)),
    remove: (id, expected) =>
      call((signal) => remove(id, ({ text }) => expected === undefined || text === expected.text, signal)),
    clearExpired: (now) => Stream.mapEffect(batches, (names) => sweep(names, now)),
    list: () => Stream.mapEffect(batches, readAll)
  }
}
