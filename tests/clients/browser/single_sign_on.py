"""One sign-in reaches two service providers and an application behind the gateway, and one logout ends all three."""

import mellon
import pysaml2_sp
from harness import GATEWAY, REALM, chromium, palisade, settle, shows, sign_in

WEB = f"{GATEWAY}/apiman-gateway/demo/web/1.0"

with mellon.serve() as (apache, apache_metadata), pysaml2_sp.serve() as (app, app_metadata), chromium() as new_page:
    palisade("party", "add", "--metadata", apache_metadata, "--attribute", "mail=email")
    palisade("party", "add", "--metadata", app_metadata, "--encryption", "aes256-cbc")
    palisade("party", "set", "urn:palisade:demo:web", "--acs", f"{WEB}/.palisade/acs")
    settle()
    page = new_page()

    def open_all():
        page.goto(f"{apache}/private/page")
        sign_in(page)
        shows(page, "Mellon greets alice@example.com as staff")
        page.goto(app.url)
        shows(page, "pysaml2 greets alice as staff")
        page.goto(f"{WEB}/deep/page?x=1%262")
        shows(page, '"x-palisade-user": "alice"')
        assert page.url == f"{WEB}/deep/page?x=1%262"
        assert "palisade-" not in page.content().replace("x-palisade-", "")

    def check_all_are_closed():
        assert app.user is None
        for url in (f"{apache}/private/page", app.url, f"{WEB}/"):
            page.goto(url)
            shows(page, "User name")

    open_all()
    page.goto(f"{app.url}/logout")
    shows(page, "pysaml2 says goodbye: Success")
    check_all_are_closed()

    open_all()
    page.goto(f"{apache}/mellon/logout?ReturnTo=/bye")
    shows(page, "Mellon says goodbye")
    check_all_are_closed()

    open_all()
    page.goto(f"{REALM}/sign-out")
    page.get_by_role("button", name="Sign out").click()
    shows(page, "close the browser too")
    check_all_are_closed()

    # Started here, with the assertion encrypted by AES-GCM.
    palisade("party", "set", f"{apache}/sp", "--encryption", "--name", "Apache")
    settle()
    page.goto(REALM)
    sign_in(page)
    page.get_by_role("link", name="Apache").click()
    page.wait_for_url(f"{apache}/**")
    page.goto(f"{apache}/private/page")
    shows(page, "Mellon greets alice@example.com")
