// Watches the commands in flight on one connection, and takes the connection out of use when it goes bad.
import { timedOut } from "../../../driver/failure.js"
import { type Linked, LinkedSet } from "../../linkedSet.js"
import { type Command, type Connection, ignore, isReply, messageOf } from "./protocol.js"

/** A connection under watch. */
export interface Watched {
  readonly connection: Connection
  /** Whether it should be given new commands. */
  readonly isUsable: () => boolean
  /** Milliseconds since Redis last answered, by the wall clock, which runs on while the process is frozen. */
  readonly quietFor: () => number
  /** If there is no reply after half the timeout, `fallback` is tried as well, and the first answer counts. */
  readonly send: (key: string, command: Command, fallback?: () => Promise<unknown>) => Promise<unknown>
  /** Takes it out of use. It closes once each command in flight has its reply or has run out of time. */
  readonly retire: () => void
  readonly closed: Promise<void>
}

interface Call extends Linked {
  ticks: number
  readonly fallback: (() => Promise<unknown>) | undefined
  readonly resolve: (reply: unknown) => void
  readonly reject: (error: unknown) => void
}

// Time is counted in ticks of one timer, so a pause of this process is never taken for silence from Redis.
const ticksPerTimeout = 10
const stalledAt = 6
// This is just past the store's own deadline, whose error says which operation was late.
const abandonedAt = 12

/** Whether a server refused a command, without running it, because it is a replica now. */
export const isDemoted = (error: unknown): boolean => /(^|-)(READONLY|MASTERDOWN) /.test(messageOf(error))

/** Starts watching a connection that has just answered. */
export const watch = (connection: Connection, close: () => void, timeout: number): Watched => {
  const calls = new LinkedSet<Call>()
  let retired = false
  let heardAt = Date.now()
  let timer: NodeJS.Timeout | undefined
  let onClosed = ignore
  const closed = new Promise<void>((resolve) => {
    onClosed = resolve
  })

  const closeIfDone = (): void => {
    if (!retired || calls.oldest !== undefined) return
    clearInterval(timer)
    close()
    onClosed()
  }
  const retire = (): void => {
    retired = true
    closeIfDone()
  }
  const succeed = (call: Call, reply: unknown): void => {
    heardAt = Date.now()
    calls.delete(call)
    call.resolve(reply)
    closeIfDone()
  }
  const fail = (call: Call, error: unknown): void => {
    if (isReply(error) && !isDemoted(error)) heardAt = Date.now()
    else retired = true
    calls.delete(call)
    call.reject(error)
    closeIfDone()
  }

  const tick = (): void => {
    if (calls.oldest === undefined) {
      clearInterval(timer)
      timer = undefined
    }
    for (const call of calls.toArray()) {
      call.ticks++
      if (call.ticks === stalledAt) {
        retire()
        call.fallback?.().then((reply) => succeed(call, reply), ignore)
      }
      if (call.ticks === abandonedAt) fail(call, timedOut("answer", timeout))
    }
  }

  return {
    connection,
    isUsable: () => !retired && connection.isOpen(),
    quietFor: () => Date.now() - heardAt,
    send: (key, command, fallback) =>
      new Promise((resolve, reject) => {
        const call: Call = { ticks: 0, fallback, resolve, reject, older: undefined, newer: undefined }
        connection.send(key, command).then(
          (reply) => succeed(call, reply),
          (error) => fail(call, error)
        )
        calls.add(call)
        timer ??= setInterval(tick, timeout / ticksPerTimeout)
      }),
    retire,
    closed
  }
}
