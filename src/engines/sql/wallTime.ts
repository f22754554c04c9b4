// Instants as the zoneless date and time that MySQL and SQLite store, spelled as Django spells them.
import * as DateTime from "#effect/DateTime"

/** Writes an instant as a zone's wall time, `YYYY-MM-DD HH:MM:SS[.ffffff]`; the default zone is UTC. */
export const toWallTime = (millis: number, zone?: DateTime.TimeZone): string => {
  const wall = zone ? DateTime.toDate(DateTime.makeZonedUnsafe(millis, { timeZone: zone })) : new Date(millis)
  const text = wall.toISOString().slice(0, -1).replace("T", " ")
  return text.endsWith(".000") ? text.slice(0, -4) : `${text}000`
}

/** Reads a zone's wall time as epoch milliseconds, or `NaN`; `later` picks the second of an hour that repeats. */
export const fromWallTime = (text: string, zone?: DateTime.TimeZone, later: boolean = false): number => {
  const wall = Date.parse(`${text.replace(" ", "T")}Z`)
  return zone === undefined || Number.isNaN(wall)
    ? wall
    : DateTime.toEpochMillis(
        DateTime.makeZonedUnsafe(wall, {
          timeZone: zone,
          adjustForTimeZone: true,
          disambiguation: later ? "later" : "compatible"
        })
      )
}
