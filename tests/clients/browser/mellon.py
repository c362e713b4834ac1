"""Apache with mod_auth_mellon, which guards /private/."""

import contextlib
import pathlib
import subprocess
import tempfile

import harness

HOST = "127.0.0.2"
MODULES = ["mpm_prefork", "authn_core", "authz_core", "authz_user", "include", "auth_mellon"]


@contextlib.contextmanager
def serve():
    """Yields its URL and the path of its metadata."""
    port = harness.free_port(HOST)
    url = f"http://{HOST}:{port}"
    # Started as root, Apache reads these as another user.
    with tempfile.TemporaryDirectory() as name:
        root = pathlib.Path(name)
        create = ["/usr/sbin/mellon_create_metadata", f"{url}/sp", f"{url}/mellon"]
        subprocess.run(create, cwd=root, check=True, capture_output=True)
        key, certificate, metadata = (next(root.glob(f"*.{kind}")) for kind in ("key", "cert", "xml"))
        (root / "idp").write_text(harness.metadata())
        (root / "site/private").mkdir(parents=True)
        (root / "site/bye").write_text("Mellon says goodbye")
        (root / "site/private/page").write_text(
            'Mellon greets <!--#echo var="MELLON_mail" --> as <!--#echo var="MELLON_Role" -->'
        )
        for path in [root, *root.rglob("*")]:
            path.chmod(0o755)
        modules = "\n".join(f"LoadModule {it}_module /usr/lib/apache2/modules/mod_{it}.so" for it in MODULES)
        (root / "httpd.conf").write_text(f"""
            {modules}
            Listen {HOST}:{port}
            ServerName {HOST}:{port}
            User nobody
            Group nogroup
            PidFile {root}/pid
            DefaultRuntimeDir {root}
            ErrorLog "|/bin/cat"
            DocumentRoot {root}/site
            MellonLockFile {root}/lock
            <Location />
                ForceType text/html
                MellonEnable info
                MellonEndpointPath /mellon
                MellonSPPrivateKeyFile {key}
                MellonSPCertFile {certificate}
                MellonSPMetadataFile {metadata}
                MellonIdPMetadataFile {root}/idp
                MellonSecureCookie On
                MellonCookieSameSite None
            </Location>
            <Location /private>
                AuthType Mellon
                MellonEnable auth
                Require valid-user
                Options +Includes
                SetOutputFilter INCLUDES
            </Location>
        """)
        with harness.running(["/usr/sbin/apache2", "-f", root / "httpd.conf", "-DFOREGROUND"], HOST, port):
            yield url, metadata
