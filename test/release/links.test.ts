import { existsSync, readdirSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { expect, it } from "#test/effect"
import { root } from "../support/needs.js"

const prose = (file) => readFileSync(join(root, file), "utf8").replace(/^```[^]*?^```/gm, "")

/** The anchors that GitHub gives a page's headings. */
const anchorsOf = (file) =>
  [...prose(file).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w\- ]/g, "")
      .replaceAll(" ", "-")
  )

it("every link in the manual leads to a file, and to a heading in it", () => {
  const pages = readdirSync(join(root, "docs")).filter((name) => name.endsWith(".md"))
  const links = ["README.md", ...pages.map((name) => `docs/${name}`)].flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, path, anchor]) => ({
      page,
      file: path === "" ? page : join(dirname(page), path),
      anchor
    }))
  )
  const broken = links.filter(
    ({ anchor, file }) => !existsSync(join(root, file)) || (anchor && !anchorsOf(file).includes(anchor))
  )
  expect([links.length > 100, broken]).toEqual([true, []])
})
