/**
 * Converts a session's expiry date between our one form and Django's several. Django reads ISO text only from 4.1, so
 * for an older site the date is stored as the seconds left, with the exact instant beside it for our own use.
 */
import { names } from "../session/reserved.js"
import type { SessionData } from "../session/value.js"
import { fromWallTime, toWallTime } from "../engines/sql/wallTime.js"
import type { Site } from "../settings/djangoSite.js"

const instantOf = (data: SessionData, site: Site): number => {
  const stored = data[names.expiry]
  const exact = data[names.instant]
  if (stored instanceof Date) return stored.getTime()
  if (typeof stored === "string") {
    return /(Z|[+-]\d\d:?\d\d)$/.test(stored) ? Date.parse(stored) : fromWallTime(stored, site.local)
  }
  // The instant stands only while Django has left the seconds beside it alone.
  return Array.isArray(exact) && exact[0] === stored ? new Date(Number(exact[1])).getTime() : NaN
}

/** Gives an instant in any of Django's forms our one form, ISO text in UTC. */
export const fromDjango = (data: SessionData, site: Site): SessionData => {
  const { [names.instant]: _, ...rest } = data
  const at = instantOf(data, site)
  return Number.isNaN(at) ? rest : { ...rest, [names.expiry]: new Date(at).toISOString() }
}

/** Gives an instant a form the site accepts; one that Django wrote itself stays as it is in `previous`. */
export const toDjango = (
  data: SessionData,
  site: Site,
  savedAt: number,
  previous: SessionData,
  isText: boolean
): SessionData => {
  const expiry = data[names.expiry]
  const at = typeof expiry === "string" ? Date.parse(expiry) : NaN
  if (Number.isNaN(at)) return data
  const old = previous[names.expiry]
  if (at === instantOf(previous, site) && (typeof old === "string" || (old instanceof Date && !isText))) {
    return { ...data, [names.expiry]: old }
  }
  if (site.readsInstants) {
    return { ...data, [names.expiry]: toWallTime(at, site.local).replace(" ", "T") + (site.local ? "" : "+00:00") }
  }
  // Zero would mean "until the browser closes".
  const seconds = Math.floor((at - savedAt) / 1000) || -1
  return { ...data, [names.expiry]: seconds, [names.instant]: [seconds, at] }
}
