// A lock on one session's file, shared between processes.
//
// Node has no flock, and a plain lock file is unsafe to break. Here the lock is a directory holding its owner's own
// directory, and the owner commits by a rename into or out of that. Breaking the lock deletes it, so an owner that was
// only frozen fails instead of writing late. Breaking too early is therefore safe, and costs that owner a retry.
import { randomUUID } from "node:crypto"
import * as fs from "node:fs/promises"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"

/** How long one owner may hold a lock that another wants, in milliseconds. */
const breakAfter = 1000

/** Starts the name of everything in the directory that is not a session. */
export const scratchPrefix = ".effect-session-"

/** Gives `undefined` for the listed error codes, and rethrows the rest. */
export const unless =
  (...codes: Array<string>) =>
  (error: NodeJS.ErrnoException): undefined => {
    if (!codes.includes(error.code ?? "")) throw error
    return undefined
  }

/** Deletes a tree, even one that is gone or still changing. */
export const discard = (path: string): Promise<void> =>
  fs.rm(path, { recursive: true, force: true }).catch(unless("ENOTEMPTY"))

/** A new path for work in progress. */
export const scratchPath = (directory: string): string => join(directory, scratchPrefix + randomUUID())

const survivesDiscard = (path: string): Promise<boolean> =>
  fs.rm(path, { recursive: true, force: true }).then(
    () => false,
    (error: NodeJS.ErrnoException) => unless("ENOTEMPTY")(error) ?? true
  )

const lockPath = (directory: string, name: string): string => join(directory, `${scratchPrefix}${name}.lock`)

const acquire = async (staged: string, lock: string, signal: AbortSignal): Promise<void> => {
  let holder = ""
  let since = 0
  // Renaming onto a directory succeeds only while it is empty.
  while (!(await fs.rename(staged, lock).then(() => true, unless("ENOTEMPTY", "EEXIST")))) {
    const [current] = (await fs.readdir(lock).catch(unless("ENOENT"))) ?? []
    if (current === undefined) continue
    if (current !== holder) {
      holder = current
      since = performance.now()
    } else if (performance.now() - since > breakAfter) {
      await discard(join(lock, holder))
    }
    await sleep(1 + Math.random() * 4, undefined, { signal })
  }
}

/** Runs `use` under a file's lock, with a directory that exists only while the lock is still ours. */
export const withLock = async <A>(
  directory: string,
  name: string,
  signal: AbortSignal,
  use: (own: string) => Promise<A>
): Promise<A> => {
  const staged = scratchPath(directory)
  const lock = lockPath(directory, name)
  const owner = randomUUID()
  await fs.mkdir(staged, { mode: 0o700 })
  try {
    await fs.mkdir(join(staged, owner))
    await acquire(staged, lock, signal)
  } catch (error) {
    await discard(staged)
    throw error
  }
  try {
    return await use(join(lock, owner))
  } finally {
    await discard(join(lock, owner))
    await fs.rmdir(lock).catch(unless("ENOENT", "ENOTEMPTY", "EEXIST"))
  }
}

/**
 * Deletes a file without its lock, which takes room that a full disk lacks, and says whether it was there. A writer that
 * has already read the file could put it back, so after each deletion we break the lock and look again.
 */
export const deleteUnlocked = async (directory: string, name: string): Promise<boolean> => {
  const lock = lockPath(directory, name)
  const unlink = (): Promise<true | undefined> => fs.unlink(join(directory, name)).then(() => true, unless("ENOENT"))
  let deleted = (await unlink()) ?? false
  for (;;) {
    const owners = (await fs.readdir(lock).catch(unless("ENOENT"))) ?? []
    // Deleting an owner's directory fails only while that owner is adding a file to it.
    const survived = await Promise.all(owners.map((owner) => survivesDiscard(join(lock, owner))))
    const cameBack = await unlink()
    if (cameBack) deleted = true
    else if (!survived.includes(true)) return deleted
  }
}
