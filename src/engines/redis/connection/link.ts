// Keeps one good connection to Redis, and decides which commands may be sent again.
//
// A connection is replaced when it closes, goes silent, or turns out to lead to a replica. A read is then repeated on
// the new one. A write is repeated only if Redis answered that it refused it, and never after its deadline.
import { setTimeout as sleep } from "node:timers/promises"
import { timedOut } from "../../../driver/failure.js"
import { type Command, type Dial, ignore, isReply, type Redis } from "./protocol.js"
import { isDemoted, watch, type Watched } from "./watch.js"

/** A connection that heals. */
export interface Link extends Redis {
  /** `due` is the time, by `performance.now()`, after which the command must not be sent. Default: one timeout away. */
  readonly send: (key: string, command: Command, due?: number) => Promise<unknown>
  /** Whether it has a connection that is thought to be good. */
  readonly isOpen: () => boolean
  /** Lets the present connection go. The next command opens another. */
  readonly retire: () => void
}

const reads = new Set(["GET", "EXISTS", "ZRANGE", "SCAN", "PING", "CLUSTER", "SENTINEL"])

/** The least time between two attempts to connect, in milliseconds. */
const dialSpacing = 100

/** Redis can be set to close a connection that has been idle for a second, and no sooner. */
const idleAfter = 1000

const shutDown = (): Error => new Error("The store has shut down")

/** Makes a link, which connects when it is first used. */
export const makeLink = (dial: Dial, timeout: number): Link => {
  const unclosed = new Set<Watched>()
  let current: Watched | undefined
  /** Set while a connection is being opened or checked. Commands queue on it, which keeps them in order. */
  let preparing: Promise<Watched> | undefined
  let stopDialing: (error: Error) => void = ignore
  let nextDialAt = 0
  let closed = false

  const open = async (): Promise<Watched> => {
    current?.retire()
    const pause = nextDialAt - performance.now()
    if (pause > 0) await sleep(pause)
    if (closed) throw shutDown()
    nextDialAt = performance.now() + dialSpacing

    const lifetime = new AbortController()
    const stopped = new Promise<never>((_, reject) => {
      stopDialing = reject
    })
    const timer = setTimeout(() => stopDialing(timedOut("connect", timeout)), timeout)
    try {
      const connection = await Promise.race([dial(lifetime.signal), stopped])
      if (closed) throw shutDown()
      const opened = watch(connection, () => lifetime.abort(), timeout)
      unclosed.add(opened)
      void opened.closed.then(() => unclosed.delete(opened))
      current = opened
      return opened
    } catch (error) {
      lifetime.abort()
      throw error
    } finally {
      clearTimeout(timer)
    }
  }

  // An idle connection may have been closed without our knowing, as when the process was frozen. A write that is lost
  // on it could not be repeated, so a read goes first.
  const check = async (idle: Watched, key: string): Promise<Watched> => {
    await idle.send(key, ["EXISTS", key], async () => undefined).catch(ignore)
    return idle.isUsable() ? idle : open()
  }

  const prepare = (work: Promise<Watched>): Promise<Watched> => {
    preparing = work.finally(() => {
      preparing = undefined
    })
    return preparing
  }

  const acquire = (key: string, isRead: boolean): Watched | Promise<Watched> => {
    if (preparing !== undefined) return preparing
    if (!current?.isUsable()) return prepare(open())
    if (!isRead && current.quietFor() >= idleAfter) return prepare(check(current, key))
    return current
  }

  const sendOnce = (
    key: string,
    command: Command,
    due: number,
    fallback?: () => Promise<unknown>
  ): Promise<unknown> => {
    const watched = acquire(key, reads.has(command[0]))
    const sendOn = (ready: Watched): Promise<unknown> =>
      // The caller has been told that this command failed, so it must not take effect now.
      performance.now() > due ? Promise.reject(timedOut("connect", timeout)) : ready.send(key, command, fallback)
    return watched instanceof Promise ? watched.then(sendOn) : sendOn(watched)
  }

  const send = (key: string, command: Command, due = performance.now() + timeout): Promise<unknown> => {
    const isRead = reads.has(command[0])
    const wasOpen = isOpen()
    const again = (): Promise<unknown> => sendOnce(key, command, due)
    return sendOnce(key, command, due, isRead ? again : undefined).catch((error: unknown) => {
      // If a connection that was opened for this very command has failed, another would do no better.
      const lostRead = isRead && wasOpen && !isReply(error)
      if ((lostRead || isDemoted(error)) && performance.now() < due) return again()
      throw error
    })
  }

  const isOpen = (): boolean => current?.isUsable() ?? false

  return {
    ordered: true,
    send,
    isOpen,
    retire: () => current?.retire(),
    primaries: async () => {
      const { connection } = await acquire("", true)
      return connection.primaries?.() ?? [(command) => send("", command)]
    },
    close: async () => {
      closed = true
      stopDialing(shutDown())
      current?.retire()
      await Promise.all([...unclosed].map((watched) => watched.closed))
    }
  }
}
