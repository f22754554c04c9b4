// Reads the `Cookie` header, and cuts a long value into several cookies.

/**
 * Text less the spaces and tabs around it. `String.trim` would also drop the byte 0xA0, which browsers keep. A sibling
 * subdomain may put that byte before `__Host-`, and so set a cookie that would pass for ours.
 */
const trimmed = (text: string): string => {
  const isBlank = (at: number): boolean => text[at] === " " || text[at] === "\t"
  let start = 0
  let end = text.length
  while (start < end && isBlank(start)) start++
  while (end > start && isBlank(end - 1)) end--
  return text.slice(start, end)
}

const unquoted = (value: string): string =>
  value.length > 1 && value.startsWith('"') && value.endsWith('"') ? value.slice(1, -1) : value

/** Every value a `Cookie` header has for a name, last first; it is never percent-decoded, and nothing in it throws. */
export const cookieValues = (header: string, name: string): Array<string> => {
  const values: Array<string> = []
  // Going straight to the pairs that mention the name takes half as long as splitting a header of nine cookies.
  let at = header.indexOf(name)
  while (at >= 0) {
    const semicolon = header.indexOf(";", at)
    const pair = header.slice(header.lastIndexOf(";", at) + 1, semicolon < 0 ? header.length : semicolon)
    const equals = pair.indexOf("=")
    if (equals >= 0 && trimmed(pair.slice(0, equals)) === name) values.push(unquoted(trimmed(pair.slice(equals + 1))))
    at = semicolon < 0 ? -1 : header.indexOf(name, semicolon + 1)
  }
  return values.reverse()
}

/** Tests for a cookie of just this name. Another's name may end in it, and another's value may hold it. */
export const hasCookie = (header: string, name: string): boolean => cookieValues(header, name).length > 0

/** The name of the cookie that holds one chunk of a long value. */
export const chunkName = (name: string, position: number): string => (position === 0 ? name : `${name}.${position}`)

/** Cuts a value into chunks; the first of several starts with their count and `~`. */
export const toChunks = (value: string, size: number): Array<string> => {
  if (value.length <= size) return [value]
  const count = Math.ceil(value.length / size)
  return Array.from({ length: count }, (_, i) => (i === 0 ? `${count}~` : "") + value.slice(i * size, (i + 1) * size))
}

/** Puts chunks back together; with one missing, the value no longer opens. */
export const fromChunks = (header: string, name: string, first: string): string => {
  if (first[1] !== "~") return first
  let value = first.slice(2)
  for (let position = 1; position < Number(first[0]); position++) {
    value += cookieValues(header, chunkName(name, position))[0] ?? ""
  }
  return value
}
