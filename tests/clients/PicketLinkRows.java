import java.io.ByteArrayOutputStream;
import java.io.ObjectOutputStream;
import java.nio.charset.StandardCharsets;
import java.security.MessageDigest;
import java.util.ArrayList;
import java.util.Base64;
import java.util.Date;
import java.util.HexFormat;
import javax.crypto.SecretKeyFactory;
import javax.crypto.spec.PBEKeySpec;

/** Prints SQL for the rows of PicketLink's simple schema whose values a JVM makes: attributes and password hashes. */
public class PicketLinkRows {
    static final Base64.Encoder WRAPPED = Base64.getMimeEncoder(76, new byte[] {'\n'});
    static final String SALT = "-1234567890123456789";
    static int rows = 0;

    public static void main(String[] arguments) throws Exception {
        attribute("nick", "Zo\u00eb \ud83d\ude00", "Z");
        attribute("floor", 3);
        attribute("badge", -5_000_000_000L);
        attribute("share", 0.1f);
        attribute("rate", 2.5);
        attribute("remote", true);
        attribute("hired", new Date(1_500_000_000_000L));
        attribute("photo", (Object) new byte[] {1, 2, 3});
        attribute("list", new ArrayList<String>());

        byte[] salted = (SALT + arguments[0]).getBytes(StandardCharsets.UTF_8);
        String sha = WRAPPED.encodeToString(MessageDigest.getInstance("SHA-512").digest(salted));
        for (String owner : new String[] {"ann", "off", "otp", "weak", "old"}) {
            password(owner, sha, owner.equals("old") ? "'2021-01-01 00:00:00'" : "NULL");
        }
        // With this salt the key has no zero byte, which SQL text cannot hold.
        byte[] second = "$2a$10$abcdefghijklmnopqrstuw".getBytes(StandardCharsets.UTF_8);
        PBEKeySpec spec = new PBEKeySpec((SALT + arguments[0]).toCharArray(), second, 1000, 160);
        byte[] key = SecretKeyFactory.getInstance("PBKDF2WithHmacSHA1").generateSecret(spec).getEncoded();
        password("bot", new String(key, StandardCharsets.UTF_8) + ":" + HexFormat.of().formatHex(second), "NULL");
    }

    static void attribute(String name, Object... values) throws Exception {
        for (Object value : values) {
            ByteArrayOutputStream bytes = new ByteArrayOutputStream();
            try (ObjectOutputStream stream = new ObjectOutputStream(bytes)) {
                stream.writeObject(value);
            }
            String encoded = WRAPPED.encodeToString(bytes.toByteArray());
            print("AttributeTypeEntity VALUES (" + ++rows + ", 'ann', '" + name + "', '" + encoded + "')");
        }
    }

    static void password(String owner, String hash, String expiry) throws Exception {
        print("PasswordCredentialTypeEntity VALUES (" + ++rows + ", '" + owner + "', '2020-01-01 00:00:00', " + expiry
                + ", '" + hash.replace("'", "''") + "', '" + SALT + "')");
    }

    static void print(String insert) throws Exception {
        System.out.write(("INSERT INTO " + insert + ";\n").getBytes(StandardCharsets.UTF_8));
    }
}
