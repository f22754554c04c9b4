// Keeps a client from flooding the log with a line that its requests can cause.

const minute = 60_000

const linesAMinute = 20

/** Says whether a line may be logged at a time, in epoch milliseconds. */
export type LogLimit = (line: string, now: number) => boolean

/** Makes a limit that lets through 20 different lines a minute, each of them once. */
export const makeLogLimit = (): LogLimit => {
  const logged = new Set<string>()
  let since = -Infinity
  return (line, now) => {
    if (Math.abs(now - since) >= minute) {
      since = now
      logged.clear()
    }
    if (logged.has(line) || logged.size >= linesAMinute) return false
    logged.add(line)
    return true
  }
}
