import { randomUUID } from "node:crypto"
import * as fs from "node:fs/promises"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"

// Node has no flock, and a plain lock file is unsafe to break. Here the lock is a directory holding its owner's own
// directory, and the owner commits by a rename into or out of that. Breaking the lock deletes it, so an owner that was
// only frozen fails instead of writing late. Breaking too early is therefore safe, and costs that owner a retry.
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

const acquire = async (staged: string, lock: string, signal: AbortSignal): Promise<void> => {
  let [holder, since] = ["", 0]
  // Renaming onto a directory succeeds only while it is empty.
  while (!(await fs.rename(staged, lock).then(() => true, unless("ENOTEMPTY", "EEXIST")))) {
    const [current] = (await fs.readdir(lock).catch(unless("ENOENT"))) ?? []
    if (current === undefined) continue
    if (current !== holder) [holder, since] = [current, performance.now()]
    else if (performance.now() - since > breakAfter) await discard(join(lock, holder))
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
  const [staged, lock, owner] = [scratchPath(directory), join(directory, `${scratchPrefix}${name}.lock`), randomUUID()]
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
