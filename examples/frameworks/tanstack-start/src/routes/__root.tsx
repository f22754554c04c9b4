import { createRootRoute, Link, Outlet, Scripts } from "@tanstack/react-router"
import { getToken, postLogout } from "../functions.ts"

export const Route = createRootRoute({ loader: () => getToken(), component: Root })

function Root() {
  const token = Route.useLoaderData()
  return (
    <html lang="en">
      <head>
        <title>Sessions</title>
      </head>
      <body>
        <nav>
          <Link to="/account">Account</Link>
          <form method="post" action={postLogout.url}>
            <input type="hidden" name="csrf" value={token} />
            <button>Log out</button>
          </form>
        </nav>
        <main>
          <Outlet />
        </main>
        <Scripts />
      </body>
    </html>
  )
}
