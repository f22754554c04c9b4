import * as Effect from "#effect/Effect"
import { identity } from "effect/Function"
import * as Stream from "#effect/Stream"
import * as fs from "node:fs/promises"
import { join, resolve } from "node:path"
import { badSetting } from "../../session/errors.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import type { StoredRecord } from "../../session/state.js"
import { fromConfig } from "../../settings/config.js"
import type { ListingDriver, Packing } from "../../store/driver.js"
import { discard, scratchPath, scratchPrefix, unless, withLock } from "./fileLock.js"

const call = <A>(run: (signal: AbortSignal) => Promise<A>): Effect.Effect<A, unknown> =>
  Effect.tryPromise({ try: run, catch: identity })

const synced = async (path: string, flags: "wx" | "r", content?: string): Promise<void> => {
  const file = await fs.open(path, flags, 0o600)
  try {
    if (content !== undefined) await file.writeFile(content, "latin1")
    await file.sync()
  } finally {
    await file.close()
  }
}

/** Finds the directory, and checks that a file can be written there. */
export const checkDirectory = (
  given: string | undefined,
  fallback?: string
): Effect.Effect<string, SessionConfigError> =>
  Effect.gen(function* () {
    const setting = "directory (SESSION_FILE_PATH)"
    const directory = given ?? (yield* fromConfig("SESSION_FILE_PATH")) ?? fallback
    if (!directory) return yield* badSetting(setting, "is not set. Name a directory that only this user can read.")
    const trial = scratchPath(directory)
    yield* Effect.mapError(
      call(() => synced(trial, "wx").then(() => discard(trial))),
      (error) => {
        const { code } = error as NodeJS.ErrnoException
        return badSetting(setting, `is ${directory}, where no file can be written (${code}). Create it for this user.`)
      }
    )
    return resolve(directory)
  })

const leftoverAge = 3_600_000

/** Sessions as files named `prefix` + id, where an id is only ever letters and digits. */
export const fileDriver = (directory: string, prefix: string, { pack, unpack }: Packing): ListingDriver => {
  const pathOf = (id: string): string => join(directory, prefix + id)
  const read = async (id: string): Promise<StoredRecord | undefined> => {
    const file = await fs.open(pathOf(id)).catch(unless("ENOENT"))
    // A directory that has gone is an outage, not everyone's logout.
    if (file === undefined) return fs.access(directory).then(() => undefined)
    const [content, stat] = await Promise.all([file.readFile("latin1"), file.stat()]).finally(() => file.close())
    return unpack(content, stat.mtimeMs)
  }

  /** Replaces or deletes a file that passes `test`, starting again if the lock is broken first. */
  const change = async (
    id: string,
    test: (current: StoredRecord) => boolean,
    next: StoredRecord | undefined,
    signal: AbortSignal
  ): Promise<boolean> => {
    for (;;) {
      const outcome = await withLock(directory, prefix + id, signal, async (own) => {
        const current = await read(id)
        if (current === undefined || !test(current)) return false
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

  const batches = Stream.unwrap(
    Effect.map(
      call(() => fs.opendir(directory)),
      (entries) => Stream.fromAsyncIterable(entries, identity)
    )
  ).pipe(
    Stream.map(({ name }) => name),
    Stream.grouped(64)
  )
  const idsOf = (names: Iterable<string>): Array<string> =>
    [...names]
      .filter((name) => name.startsWith(prefix))
      .map((name) => name.slice(prefix.length))
      .filter((id) => /^[a-z0-9]{8,64}$/.test(id))
  const readAll = async (names: Iterable<string>): Promise<Array<readonly [string, StoredRecord]>> => {
    const entries = await Promise.all(idsOf(names).map(async (id) => [id, await read(id)] as const))
    return entries.flatMap(([id, record]) => (record ? [[id, record] as const] : []))
  }
  const discardIfOld = async (name: string): Promise<void> => {
    const stat = await fs.stat(join(directory, name)).catch(unless("ENOENT"))
    if (stat && Date.now() - stat.mtimeMs > leftoverAge) await discard(join(directory, name))
  }

  return {
    get: (id) => call(() => read(id)),
    insert: (id, record) =>
      call(async () => {
        const staged = scratchPath(directory)
        try {
          await synced(staged, "wx", pack(record))
          const linked = await fs.link(staged, pathOf(id)).then(() => true, unless("EEXIST"))
          await synced(directory, "r")
          return linked ?? false
        } finally {
          await discard(staged)
        }
      }),
    replace: (id, expected, record) =>
      call((signal) => change(id, ({ text }) => text === expected.text, record, signal)),
    remove: (id, expected) =>
      call((signal) => change(id, ({ text }) => expected === undefined || text === expected.text, undefined, signal)),
    clearExpired: (now) =>
      Stream.mapEffect(batches, (names) =>
        call(async (signal) => {
          await Promise.all([...names].filter((name) => name.startsWith(scratchPrefix)).map(discardIfOld))
          const isExpired = ({ expiresAt }: StoredRecord): boolean => expiresAt <= now
          const expired = (await readAll(names)).filter(([, record]) => isExpired(record))
          const removed = await Promise.all(expired.map(([id]) => change(id, isExpired, undefined, signal)))
          return removed.filter(Boolean).length
        })
      ),
    list: () => Stream.mapEffect(batches, (names) => call(() => readAll(names)))
  }
}
